# The plan of `make run`. docs/plan.md describes every key.
domain: command1.example
users:
  - id: chief
    name: Incident Commander
    secret: change-me
    role: commander
    priority: 90
  - id: engine1
    name: Engine 1
    secret: change-me
  - id: medic1
    name: Medic 1
    secret: change-me
    tags: [medic]
  - id: vehicle
    name: Command Vehicle
    secret: change-me
groups:
  - id: fireground
    name: Fireground
    members: [chief, engine1, medic1, vehicle]
  - id: staging
    name: Staging
    type: chat
    members: [chief, medic1, vehicle]
panel: {user: vehicle, groups: [fireground, staging]}
