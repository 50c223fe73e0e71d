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
  responses:
    Health:
      description: 200 if ready. 503 without a plan, or if SIP makes no progress.
      content:
        application/json:
          schema:
            type: object
            required: [ready, faults, clients, calls, emergencies, dropped]
            properties:
              ready: {type: boolean}
              faults: {type: array, items: {type: string}}
              clients: {type: integer, description: Devices logged on}
              calls: {type: integer}
              emergencies: {type: integer, description: "Groups in which an emergency, a peril or an alert stands"}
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
