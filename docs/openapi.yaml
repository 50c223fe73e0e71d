openapi: 3.1.0
info:
  title: Keyup
  version: "1"
  description: Later releases may add members to objects. The texts of faults are for people.
paths:
  /healthz:
    get:
      summary: Whether calls can be made, and how the node stands
      responses:
        "200": {$ref: "#/components/responses/Health"}
        "503": {$ref: "#/components/responses/Health"}
  /admin/plan:
    description: >-
      Every route under /admin takes the user admin by digest, and else gives 401. Requests from
      another origin's pages get 403. Answers are text for people, unless a type is given.
    get:
      summary: The plan, without secrets
      security: [{admin: []}]
      responses:
        "200": {description: YAML}
        "404": {description: The node has no plan}
    put:
      summary: Replace the plan
      security: [{admin: []}]
      requestBody: {content: {"*/*": {}}, description: "YAML, up to 8 MB"}
      responses: &stored
        "200": {description: "In force, and on disk"}
        "413": {description: Too large}
        "422": {description: "Refused, with the cause; nothing has changed"}
        "507": {description: The disk cannot be written; nothing has changed}
  /admin/backup:
    get:
      summary: All documents and secrets' hashes
      security: [{admin: []}]
      responses:
        "200": {description: The backup, content: {application/gzip: {}}}
        "404": {description: The node has no plan}
    put:
      summary: Restore
      security: [{admin: []}]
      requestBody: {content: {"*/*": {}}}
      responses: *stored
  /admin/self-test:
    post:
      summary: Test lamps, speaker, microphone and keys
      security: [{admin: []}]
      responses:
        "200": {description: "A line for each step as it comes; the last starts with PASSED or FAILED"}
        "501": {description: The node has no board}
  /admin/update:
    put:
      summary: Write a signed bundle to the idle slot, for the next start
      security: [{admin: []}]
      requestBody: {content: {"*/*": {}}}
      responses:
        "200": {description: It is on the card}
        "409": {description: Another is being written}
        "422": {description: "Refused, with the cause; the running system stays"}
        "501": &noImage {description: The node does not run from the image}
        "507": {description: The card cannot be written}
  /admin/time:
    put:
      summary: Set the clock
      security: [{admin: []}]
      requestBody: {content: {"*/*": {}}, description: "RFC 3339, from 2020 to 2199"}
      responses:
        "200": {description: It is set}
        "422": {description: No such time}
        "501": *noImage
  /admin/log:
    get:
      summary: The log of all processes, oldest first
      security: [{admin: []}]
      responses:
        "200": {description: Up to 2 MB}
        "501": *noImage
  /admin/restart:
    post:
      summary: Restart the board
      security: [{admin: []}]
      responses:
        "202": {description: It restarts}
        "501": *noImage
  /admin/factory-reset:
    post:
      summary: Erase all that is stored, and restart
      security: [{admin: []}]
      responses:
        "202": {description: "It restarts, and erases then"}
        "501": *noImage
        "507": {description: The card cannot be written}
  /xcap/{selector}:
    description: XCAP (RFC 4825). documents.md gives the paths and the rights.
    parameters:
      - name: selector
        in: path
        required: true
        description: A document's path, slashes included, and optionally /~~/ and a node selector.
        schema: {type: string}
    get:
      summary: Read a document, an element or an attribute
      security: [{digest: []}]
      responses:
        "200": {description: "The XML, with the document's ETag"}
        "304": {description: If-None-Match matches}
        "400": {description: The node selector cannot be read}
        "401": {description: A digest challenge}
        "403": {description: The user's rights do not reach it}
        "404": {description: No such document or part}
        "503": {description: The node has no plan}
    post:
      summary: Read a group without its members, by GMOP
      security: [{digest: []}]
      requestBody:
        content: {application/vnd.3gpp.GMOP+xml: {}}
      responses:
        "200": {description: The group document without its list}
        "403": {description: "Not a member, or not get-excluding-memberlist"}
    put:
      summary: Create or replace
      security: [{digest: []}]
      requestBody:
        description: The document's own type, application/xcap-el+xml or application/xcap-att+xml.
        content: {application/*: {}}
      responses:
        "200": {description: "Replaced, and on disk"}
        "201": {description: "Created, and on disk"}
        "409": {description: Refused; an application/xcap-error+xml body says why}
        "412": {description: If-Match or If-None-Match does not hold}
        "413": {description: Larger than 8 MB}
        "415": {description: The wrong Content-Type}
        "507": {description: The disk cannot be written; nothing has changed}
    delete:
      summary: Delete
      security: [{digest: []}]
      responses:
        "200": {description: "Deleted, and on disk"}
        "409": {description: Refused; an application/xcap-error+xml body says why}
        "412": {description: If-Match does not hold}
        "507": {description: The disk cannot be written; nothing has changed}
components:
  securitySchemes:
    digest: {type: http, scheme: digest, description: "A user's ID and secret; MD5."}
    admin: {type: http, scheme: digest, description: "The user admin, in the realm keyup; MD5."}
  responses:
    Health:
      description: 200 if ready. 503 without a plan, or if SIP makes no progress.
      content:
        application/json:
          schema:
            type: object
            required: [ready, faults, clients, calls, emergencies, memory_bytes, dropped]
            properties:
              ready: {type: boolean}
              faults: {type: array, items: {type: string}}
              clients: {type: integer, description: Devices logged on}
              calls: {type: integer}
              emergencies: {type: integer, description: "Groups in which an emergency, a peril or an alert stands"}
              memory_bytes: {type: integer, description: Resident}
              dropped:
                type: object
                description: Counts since the start.
                properties:
                  sip_malformed: {type: integer}
                  sip_overload: {type: integer}
                  floor_malformed: {type: integer}
                  floor_stranger: {type: integer, description: From no participant}
                  speech_malformed: {type: integer}
                  speech_no_floor: {type: integer, description: Not from the floor holder}
                  speech_unsent: {type: integer, description: Copies that the kernel would not take}
              cache:
                type: array
                description: The upstreams' groups, if there are any.
                items:
                  type: object
                  properties:
                    group: {type: string}
                    upstream: {type: string}
                    cached: {type: boolean}
                    current: {type: boolean, description: The upstream is in reach and has nothing newer}
                    age_seconds: {type: integer, description: Since it last was current}
                    problem: {type: string}
              panel:
                type: object
                description: Absent without a board.
                properties:
                  ready: {type: boolean}
                  group: {type: string}
                  talker: {type: string}
                  emergencies: {type: array, items: {type: string}}
                  keys: {type: object, additionalProperties: {enum: [up, down, stuck]}}
                  faults: {type: array, items: {type: string}}
              radio:
                type: object
                description: Absent unless the board has one. Its faults are among the node's.
                properties:
                  ready: {type: boolean, description: To carry speech both ways}
                  group: {type: string, description: Empty unless the plan has a radio}
                  keyed: {type: boolean}
                  receiving: {type: boolean}
              system:
                type: object
                description: Only on the image, from the node's first heartbeat.
                properties:
                  board: {enum: [rpi, qemu]}
                  version: {type: string}
                  slot: {enum: [a, b]}
                  update: {enum: [staged, on-trial, rolled-back], description: Absent otherwise}
                  time: {type: string, format: date-time}
                  time_source: {enum: [unset, ntp, administrator]}
                  address: {type: string, description: With its prefix length; absent without a link}
                  restarts: {type: integer, description: Of the node since the board's start}
