FROM rust:1-bookworm AS build
WORKDIR /src
COPY . .
RUN make

FROM debian:bookworm-slim
COPY --from=build /src/build/my_project /my_project
CMD ["/my_project"]
