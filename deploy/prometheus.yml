global:
  scrape_interval: 5s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: ordermux
    # In production: credentials_file, with the token of a client that has the read scope.
    authorization: {credentials: sandbox-token-not-a-secret}
    static_configs:
      - targets: ["ordermux:8080", "replica:8080"]
