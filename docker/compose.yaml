# docker compose -f docker/compose.yaml run --rm benchmark
x-image: &image
  build: {context: .., dockerfile: docker/Dockerfile}
  image: spstay
  init: true
  volumes: ["data:/data"]

services:
  master:
    <<: *image
    command: spark-class org.apache.spark.deploy.master.Master --host master --port 7077

  worker:
    <<: *image
    command: >-
      spark-class org.apache.spark.deploy.worker.Worker --cores 1 --memory 2g --work-dir /tmp/work spark://master:7077
    depends_on: [master]
    deploy: {replicas: 2}

  benchmark:
    <<: *image
    # Executors cannot resolve the name of a container made by `run`, so the driver goes by its address.
    entrypoint: [sh, -c, 'SPARK_LOCAL_HOSTNAME=$$(hostname -i) exec "$$@"', sh]
    command: spark-submit --master spark://master:7077 /opt/spstay/jobs/run_benchmark.py --out /data/benchmark
    depends_on: [worker]

volumes:
  data:
