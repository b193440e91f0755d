# Ubuntu 22.04 with p4lang's p4c and BMv2. docs/install.md has the flags that `docker run` needs.
FROM ubuntu:22.04
ENV LANG=C.UTF-8
WORKDIR /manypath

# p4lang's packages are for x86-64. Elsewhere the image has the embedded and sim engines.
COPY scripts/install-p4lang.sh scripts/
RUN if [ "$(dpkg --print-architecture)" = amd64 ]; then bash scripts/install-p4lang.sh; \
    else apt-get update && apt-get install -y --no-install-recommends ca-certificates make; fi

COPY . .
RUN chmod +x scripts/*.sh .ci/run && make setup

ENV PATH="/manypath/.venv/bin:$PATH"
CMD ["make", "run"]
