# Build from the project's root: docker build -f docker/Dockerfile -t fem-bioheat .
FROM dolfinx/dolfinx:v0.11.0

COPY . /tmp/source
RUN python3 -I /tmp/source/fem_bioheat/system.py \
    && sh /tmp/source/docker/install.sh /tmp/source \
    && install -m 755 /tmp/source/docker/entrypoint.sh /usr/local/bin/as-folder-owner \
    && install -d -m 1777 /cache \
    && rm -rf /tmp/source /var/lib/apt/lists/*

# On some cloud hosts, UCX hangs on network devices that it finds but cannot use.
ENV UCX_TLS=self,sm,tcp
WORKDIR /work
ENTRYPOINT ["as-folder-owner", "fem-bioheat"]
CMD ["--help"]
