rule_files: [alerts.yml]

scrape_configs:
  - job_name: fairrmab
    scrape_interval: 15s
    authorization:
      credentials_file: read-key # holds FAIRRMAB_READ_KEY
    static_configs:
      - targets: ["127.0.0.1:8000"]
