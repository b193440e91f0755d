# Ubuntu 22.04 with p4lang's p4c and BMv2. docs/install.md has the flags that `docker run` needs.
FROM ubuntu:22.04
ENV LANG=C.UTF-8
WORKDIR /manypath

COPY scripts/install-system.sh scripts/install-p4lang.sh scripts/
RUN bash scripts/install-system.sh

COPY . .
RUN chmod +x scripts/*.sh .ci/run && make setup

ENV PATH="/manypath/.venv/bin:$PATH"
CMD ["make", "run"]
