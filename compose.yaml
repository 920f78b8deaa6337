# A bench trial: docker compose up --build, then open http://127.0.0.1:8080/
# All three use the host's network, and listen on its loopback alone.
x-agent: &agent
  build: .
  network_mode: host
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  broker:
    image: eclipse-mosquitto:2
    network_mode: host
    restart: unless-stopped
    volumes: ["./examples/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro"]

  simulators:
    <<: *agent
    command: [simulate, site.toml]
    healthcheck: { disable: true }
    volumes: ["./examples/site.toml:/site/site.toml:ro"]

  agent:
    <<: *agent
    stop_grace_period: 60s
    volumes: ["./examples/site.toml:/site/site.toml:ro", "data:/site/data"]

volumes:
  data:
