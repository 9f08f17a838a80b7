# A Panini experiment with 16 receivers, as printed by `orchestrator compose`.
# After `orchestrator image`, `docker compose up` runs it, writes ./results and ends.

x-confined: &confined
  image: "${PANINI_IMAGE:-panini-testbed:latest}"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges"]
  environment:
    NO_PROXY: "*,0.0.0.0/0,::/0"
    # Only these services are on the network. Set the variable if others may join it.
    PANINI_TOKEN: "${PANINI_TOKEN:-none}"

x-node: &node
  <<: *confined
  depends_on: [orchestrator]

networks:
  default:
    internal: true

services:
  orchestrator:
    <<: *confined
    # It must write to ./results, whoever owns that. To own the files yourself, make the folder
    # and set PANINI_USER to "$(id -u):$(id -g)".
    user: "${PANINI_USER:-0:0}"
    cap_add: [DAC_OVERRIDE]
    volumes:
      - ./results:/results
    command:
      - run
      - "--receivers=16"
      - "--size=512"
      - "--actual=1"
      - "--rounds=16"
      - "--timeout=10s"
      - "--runtime=compose"
      - "--channel=nym"
      - "--network=paper"
      - "--cover=off"
      - "--copies=1"
  mixnet:
    <<: *node
    cpu_shares: 65536
    command: [node, --name, mixnet, --hub, "orchestrator:7000"]
  sender:
    <<: *node
    cpu_shares: 65536
    command: [node, --name, sender, --hub, "orchestrator:7000"]
  receiver-0:
    <<: *node
    command: [node, --name, receiver-0, --hub, "orchestrator:7000"]
  receiver-1:
    <<: *node
    command: [node, --name, receiver-1, --hub, "orchestrator:7000"]
  receiver-2:
    <<: *node
    command: [node, --name, receiver-2, --hub, "orchestrator:7000"]
  receiver-3:
    <<: *node
    command: [node, --name, receiver-3, --hub, "orchestrator:7000"]
  receiver-4:
    <<: *node
    command: [node, --name, receiver-4, --hub, "orchestrator:7000"]
  receiver-5:
    <<: *node
    command: [node, --name, receiver-5, --hub, "orchestrator:7000"]
  receiver-6:
    <<: *node
    command: [node, --name, receiver-6, --hub, "orchestrator:7000"]
  receiver-7:
    <<: *node
    command: [node, --name, receiver-7, --hub, "orchestrator:7000"]
  receiver-8:
    <<: *node
    command: [node, --name, receiver-8, --hub, "orchestrator:7000"]
  receiver-9:
    <<: *node
    command: [node, --name, receiver-9, --hub, "orchestrator:7000"]
  receiver-10:
    <<: *node
    command: [node, --name, receiver-10, --hub, "orchestrator:7000"]
  receiver-11:
    <<: *node
    command: [node, --name, receiver-11, --hub, "orchestrator:7000"]
  receiver-12:
    <<: *node
    command: [node, --name, receiver-12, --hub, "orchestrator:7000"]
  receiver-13:
    <<: *node
    command: [node, --name, receiver-13, --hub, "orchestrator:7000"]
  receiver-14:
    <<: *node
    command: [node, --name, receiver-14, --hub, "orchestrator:7000"]
  receiver-15:
    <<: *node
    command: [node, --name, receiver-15, --hub, "orchestrator:7000"]
