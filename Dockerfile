FROM rust:1.95-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN useradd --system --uid 10001 --create-home --home-dir /var/lib/ordermux ordermux
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /source/target/release/ordermux /usr/bin/
USER 10001
WORKDIR /var/lib/ordermux
ENV ORDERMUX_CONFIG=/etc/ordermux/ordermux.toml
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["ordermux", "health"]
ENTRYPOINT ["ordermux"]
CMD ["serve"]
