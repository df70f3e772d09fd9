FROM python:3.13-slim
RUN apt-get update && apt-get install -y --no-install-recommends cmake g++ make nlohmann-json3-dev \
    && pip install --no-cache-dir pyarrow
WORKDIR /app
COPY . .
RUN rm -rf build && make PYTHON=python
CMD ["build/my_project"]
