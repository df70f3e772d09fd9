FROM golang:1.25 AS build
WORKDIR /src
COPY . .
RUN go mod tidy && CGO_ENABLED=0 go build -o /my_project .

FROM gcr.io/distroless/static-debian12
COPY --from=build /my_project /my_project
CMD ["/my_project"]
