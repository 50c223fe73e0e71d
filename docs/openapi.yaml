openapi: 3.1.0
info:
  title: Keyup
  version: "1"
  description: >-
    Later releases may add members to objects, and kinds of entries. The texts of faults and errors
    are for people. HTTP and HTTPS share one port.

    A route's x-ability says who may use it; security.md gives each role's abilities. Those routes
    take the cookie of /api/login, or Basic authentication, and either only by HTTPS or on loopback.
    They refuse with {"error": "the cause"} and these statuses, besides their own: 400 for a request
    that cannot be read, 401 without a log-in, 403 without the ability or from another origin's page,
    413 for a body that is too large (4 KB unless said), and 429 after too many wrong secrets or requests.
paths:
  /healthz:
    get:
      summary: Whether calls can be made, and how the node stands
      responses:
        "200": {$ref: "#/components/responses/Health"}
        "503": {$ref: "#/components/responses/Health"}
  /api/login:
    post:
      summary: Log in by a secret or a join code, and get the cookie
      x-ability: anyone
      requestBody:
        content:
          application/json:
            schema: {type: object, properties: {user: {type: string}, secret: {type: string}, code: {type: string}}}
      responses: &me
        "200":
          description: Who is logged in
          content:
            application/json:
              schema:
                type: object
                properties:
                  user: &party {$ref: "#/components/schemas/Party"}
                  abilities: {type: array, items: {enum: [talk, watch, cut-off, cancel, regroup, assign, edit, maintain]}}
  /api/me:
    get: {summary: The visitor, x-ability: any visitor, security: &visitor [{cookie: []}, {basic: []}], responses: *me}
  /api/logout:
    post:
      summary: End the cookie's pass
      x-ability: any visitor
      security: *visitor
      responses: {"204": &done {description: Done}}
  /api/authority:
    get:
      summary: The node's certificate authority, and the agency's certificate
      x-ability: anyone
      parameters: [{name: now, in: query, description: "The caller's date, to date its certificate by", schema: &time {type: string, format: date-time}}]
      responses:
        "200":
          description: What is in use
          content:
            application/json:
              schema:
                type: object
                properties:
                  subject: {type: string}
                  fingerprint: {type: string, description: SHA-256}
                  agency: {type: object, properties: {subject: {type: string}, names: &texts {type: array, items: {type: string}}, not_after: *time}}
  /keyup.crt:
    get:
      summary: The authority's certificate
      x-ability: anyone
      responses: {"200": {description: DER, content: {application/x-x509-ca-cert: {}}}}
  /api/station:
    get:
      summary: The WebSocket of the node's own pages. Its messages may change with any release
      x-ability: talk
      security: *visitor
      responses: {"101": {description: It is open}}
  /api/board:
    get:
      summary: Groups, floors, alarms and health
      x-ability: watch
      security: *visitor
      responses:
        "200": {description: The board, content: {application/json: {schema: {$ref: "#/components/schemas/Board"}}}}
  /api/events:
    get:
      summary: The board at each change, up to ten times a second, and at least every two seconds
      x-ability: watch
      security: *visitor
      responses:
        "200": {description: "Server-sent events, each with a whole board", content: {text/event-stream: {}}}
        "503": {description: 64 are open already}
  /api/alarms/{number}/acknowledge:
    parameters: &number [{name: number, in: path, required: true, schema: {type: integer}}]
    post:
      summary: Say that an alarm has been seen
      x-ability: watch
      security: *visitor
      responses: &alarm {"204": *done, "404": {description: "It is over, or has grown worse and has a new number"}}
  /api/alarms/{number}/cancel:
    parameters: *number
    post: {summary: End all that this one user has raised in the group, x-ability: cancel, security: *visitor, responses: *alarm}
  /api/groups/{id}/cut-off:
    parameters: &id [{name: id, in: path, required: true, schema: {type: string}}]
    post:
      summary: Take the floor from a talker
      x-ability: cut-off
      security: *visitor
      requestBody: {content: {application/json: {schema: {type: object, required: [talker], properties: {talker: {type: string}}}}}}
      responses: {"204": *done, "409": {description: That user does not have the floor}}
  /api/crew:
    get:
      summary: Who is logged on, or has left a position; the roles; the areas
      x-ability: watch
      security: *visitor
      responses:
        "200":
          description: Up to 2,000 people, by ID
          content:
            application/json:
              schema:
                type: object
                properties:
                  vehicle: &fix {type: object, properties: {latitude: {type: number}, longitude: {type: number}, age_seconds: {type: integer}}}
                  people:
                    type: array
                    items:
                      allOf: [*party]
                      properties:
                        online: {type: boolean}
                        position: *fix
                        alert_areas: {type: array, items: {type: string}}
                        groups: &parties {type: array, items: *party}
                  more_people: {type: integer}
                  aliases:
                    type: array
                    items: {allOf: [*party], properties: {max_holders: {type: integer}, users: *parties, holders: *parties, groups: *parties}}
                  areas:
                    type: array
                    items:
                      type: object
                      properties:
                        name: {type: string}
                        alert: {type: boolean, description: "Else it is a group's"}
                        corners: {type: array, items: &position {type: object, properties: {latitude: {type: number}, longitude: {type: number}}}}
                        centre: *position
                        radius: {type: integer, description: In metres}
                        from: {type: integer, description: "Where a sector starts, in degrees east of north"}
                        angle: {type: integer, description: What it spans}
                  may_listen: {type: boolean, description: The visitor has the right to ambient listening}
  /api/crew/{id}/locate:
    parameters: *id
    post: {summary: Ask a user's devices for their position, x-ability: watch, security: *visitor, responses: {"204": *done, "404": {description: That user is not logged on}}}
  /api/aliases/{id}/holders:
    parameters: *id
    put:
      summary: Hand a role over, in place of all who hold it
      x-ability: assign
      security: *visitor
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [users]
              properties:
                users: {type: array, items: {type: string}}
                groups: {type: array, items: {type: string}, description: "To bind it to; if absent, those that it was bound to"}
      responses: {"204": *done, "404": {description: There is no such role}, "409": {description: The plan does not allow these holders}}
  /api/log:
    get:
      summary: The newest entries of the incident log that match, newest first
      x-ability: watch
      security: *visitor
      parameters:
        - {name: before, in: query, description: "An entry's number, itself left out", schema: {type: integer}}
        - {name: after, in: query, description: Likewise, schema: {type: integer}}
        - {name: kind, in: query, schema: *texts}
        - {name: to, in: query, description: A group's or a user's ID, schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
      responses:
        "200":
          description: A page
          content:
            application/json:
              schema:
                type: object
                properties:
                  entries: {type: array, items: {$ref: "#/components/schemas/Entry"}}
                  fault: {type: string, description: Some of the log could not be read}
  /api/log.csv:
    get:
      summary: The whole log as an ICS 309
      x-ability: watch
      security: *visitor
      parameters:
        - {name: incident, in: query, description: Its name, schema: {type: string}}
        - {name: utc-offset, in: query, description: Minutes east, schema: {type: integer, default: 0}}
      responses: {"200": {description: The form, content: {text/csv: {}}}}
  /api/log/{number}/sound:
    parameters: *number
    get:
      summary: A burst's speech. Ranges are served
      x-ability: watch
      security: *visitor
      responses: {"200": {description: "16 kHz, 16 bits", content: {audio/wav: {}}}, "404": {description: It is not kept}}
  /metrics:
    get:
      summary: Prometheus's text format; each metric has its help
      x-ability: watch
      security: *visitor
      responses: {"200": {description: The metrics, content: {text/plain: {}}}}
  /api/plan:
    get:
      summary: The plan, with the keys of plan.md and without secrets
      x-ability: edit
      security: *visitor
      responses: {"200": {description: "The plan, with an ETag for If-Match", content: {application/json: {schema: {type: object}}}}}
  /api/users/{id}:
    parameters: *id
    put:
      summary: Add or replace a user. Without a secret the old one stays, or one is generated
      x-ability: edit
      security: *visitor
      parameters:
        - {name: groups, in: query, description: "All the groups to be in, with commas. If absent, they stay", schema: {type: string}}
        - &dryRun {name: dry-run, in: query, description: Only say what would change. The ETag is for applying just that, schema: {type: string}}
        - &ifMatch {name: If-Match, in: header, schema: {type: string}}
      requestBody: &entry {description: "With the keys of plan.md; up to 4 MB", content: {application/json: {schema: {type: object}}}}
      responses: &edited
        "200":
          description: In force, and on disk
          content:
            application/json:
              schema:
                type: object
                properties:
                  changes: *texts
                  notes: *texts
                  secrets: {type: object, description: "Those generated, by user; not to be had again", additionalProperties: {type: string}}
        "404": {description: There is nothing to delete}
        "412": {description: The plan has changed since that ETag}
        "422": {description: "Refused, with the cause; nothing has changed"}
        "507": {description: The disk cannot be written; nothing has changed}
    delete: {summary: "Remove a user, also from all groups", x-ability: edit, security: *visitor, parameters: [*dryRun, *ifMatch], responses: *edited}
  /api/groups/{id}:
    parameters: *id
    put: {summary: Add or replace a group, x-ability: edit, security: *visitor, parameters: [*dryRun, *ifMatch], requestBody: *entry, responses: *edited}
    delete: {summary: Remove a group, x-ability: edit, security: *visitor, parameters: [*dryRun, *ifMatch], responses: *edited}
  /api/links:
    get:
      summary: This node's key, its peers, and the nodes that a search has found
      x-ability: watch
      security: *visitor
      responses:
        "200":
          description: How the links stand
          content:
            application/json:
              schema:
                type: object
                properties:
                  key: {type: string}
                  peers:
                    type: array
                    items:
                      allOf: [{$ref: "#/components/schemas/Peer"}]
                      properties: {key: {type: string}, groups: {type: array, items: *party, description: Those that it lets us use}}
                  found:
                    type: array
                    description: By their own word, which nothing has proved.
                    items: {type: object, properties: {domain: {type: string}, key: {type: string}, sip: {type: string}}}
                  search_seconds_left: {type: integer}
                  fault: {type: string, description: Why it cannot search}
  /api/links/search:
    post: {summary: "For two minutes, look for nodes by mDNS and let them find this one", x-ability: edit, security: *visitor, responses: {"204": *done}}
  /api/peers/{id}:
    parameters: *id
    put: {summary: "Add or replace a peer, by its domain", x-ability: edit, security: *visitor, parameters: [*dryRun, *ifMatch], requestBody: *entry, responses: *edited}
    delete: {summary: "Remove a peer, and part its groups from ours", x-ability: edit, security: *visitor, parameters: [*dryRun, *ifMatch], responses: *edited}
  /api/patches:
    post:
      summary: Make a temporary group of groups, here or on peers
      x-ability: regroup
      security: *visitor
      requestBody: {content: {application/json: {schema: {type: object, required: [groups], properties: {groups: *texts}}}}}
      responses:
        "200": {description: Every node has agreed, content: {application/json: {schema: {type: object, properties: {id: {type: string}}}}}}
        "422": {description: "Refused, with the cause; nothing has changed"}
        "507": {description: The disk cannot be written; nothing has changed}
  /api/patches/{id}:
    parameters: *id
    delete:
      summary: Dissolve a temporary group, or take our groups out of a peer's. It needs no link
      x-ability: regroup
      security: *visitor
      responses: {"204": *done, "409": {description: An emergency stands in it}, "422": {description: There is none such}}
  /api/import:
    post:
      summary: What keyup plan import does
      x-ability: edit
      security: *visitor
      parameters: [*dryRun, *ifMatch, {name: domain, in: query, schema: {type: string}}, {name: encoding, in: query, schema: {type: string}}]
      requestBody: {description: "Up to 100 files of 8 MB, and 16 MB in all", content: {multipart/form-data: {}}}
      responses: *edited
  /api/passes:
    get:
      summary: Log-ins and join codes, the oldest first
      x-ability: edit
      security: *visitor
      responses:
        "200":
          description: All that stand
          content:
            application/json:
              schema:
                type: object
                properties:
                  passes:
                    type: array
                    items:
                      type: object
                      properties:
                        id: {type: string}
                        user: *party
                        kind: {enum: [log-in, code, joined, handset]}
                        address: {type: string}
                        seconds_left: {type: integer, description: Of a code}
                        own: {type: boolean}
    post:
      summary: Make a join code
      x-ability: edit
      security: *visitor
      requestBody:
        content:
          application/json:
            schema: {type: object, required: [user], properties: {user: {type: string}, minutes: {type: integer, minimum: 1, maximum: 1440, default: 15}}}
      responses:
        "200":
          description: The code, which is not to be had again
          content:
            application/json:
              schema:
                type: object
                properties: {id: {type: string}, code: {type: string}, link: {type: string}, seconds_left: {type: integer}, qr_png: {type: string, contentEncoding: base64}}
        "422": {description: No such user or time}
  /api/passes/{id}:
    parameters: *id
    delete:
      summary: Revoke a log-in or a code, and take its device off the air
      x-ability: edit
      security: *visitor
      responses: {"204": *done, "404": {description: It has ended already}}
  /admin/plan:
    description: >-
      Every route under /admin takes the user admin, by digest or as the API does, and else gives 401.
      Requests from another origin's pages get 403. Answers are text for people, unless a type is given.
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
  /admin/certificate:
    put:
      summary: Install the agency's certificate. Only by HTTPS or on loopback
      security: [{admin: []}]
      requestBody: {content: {"*/*": {}}, description: "Its chain and its key as PEM, in any order; up to 256 KB"}
      responses: *stored
    delete:
      summary: Remove it
      security: [{admin: []}]
      responses: &written {"200": {description: Done}, "507": {description: The disk cannot be written}}
  /admin/renew-authority:
    post: {summary: "Make a new certificate authority, which each browser must trust anew", security: [{admin: []}], responses: *written}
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
  /.well-known/openid-configuration:
    description: This and the routes under /identity are OpenID Connect's, and are served only by HTTPS or on loopback.
    get: {summary: Discovery, responses: {"200": &json {description: As the standard has it, content: {application/json: {}}}}}
  /identity/keys:
    get: {summary: The key that signs tokens, responses: {"200": *json}}
  /identity/authorize:
    get:
      summary: Ask for a code, with PKCE (S256)
      responses:
        "200": {description: The log-in form, content: {text/html: {}}}
        "302": &redirected {description: "To the app, with a code or an error"}
        "400": &unregistered {description: The app or its redirect is not in the plan}
    post:
      summary: The same, with the form's username and password, and optionally now, the device's date
      requestBody: &form {content: {application/x-www-form-urlencoded: {}}}
      responses: {"302": *redirected, "400": *unregistered, default: {description: "The form again, with the cause"}}
  /identity/token:
    post:
      summary: Tokens for a code or a refresh token
      requestBody: *form
      responses: {"200": *json, "400": *json}
  /keymanagement/identity/v1/{verb}:
    parameters: [{name: verb, in: path, required: true, schema: {enum: [init, keyprov]}}]
    post:
      summary: The key server's certificate, or the user's identity keys (TS 33.180 D). Only by HTTPS or on loopback
      security: &user [{bearer: []}, {digest: []}]
      responses:
        "200": {description: A KmsResponse, content: {application/xml: {}}}
        "401": {description: A challenge}
        "403": {description: "In the clear, or for another user"}
  /xcap/{selector}:
    description: XCAP (RFC 4825). api.md gives the paths and the rights.
    parameters:
      - name: selector
        in: path
        required: true
        description: A document's path, slashes included, and optionally /~~/ and a node selector.
        schema: {type: string}
    get:
      summary: Read a document, an element or an attribute
      security: *user
      responses:
        "200": {description: "The XML, with the document's ETag"}
        "304": {description: If-None-Match matches}
        "400": {description: The node selector cannot be read}
        "401": {description: A challenge}
        "403": {description: The user's rights do not reach it}
        "404": {description: No such document or part}
        "503": {description: The node has no plan}
    post:
      summary: By GMOP, read a group without its members, or make a temporary group
      security: *user
      requestBody:
        content: {application/vnd.3gpp.GMOP+xml: {}}
      responses:
        "200": {description: "The group document without its list, or the GMOP response"}
        "403": {description: "Not a member, another request than those two, or a regroup that is refused"}
    put:
      summary: Create or replace
      security: *user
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
      security: *user
      responses:
        "200": {description: "Deleted, and on disk"}
        "409": {description: Refused; an application/xcap-error+xml body says why}
        "412": {description: If-Match does not hold}
        "507": {description: The disk cannot be written; nothing has changed}
components:
  securitySchemes:
    digest: {type: http, scheme: digest, description: "A user's ID and secret; MD5."}
    bearer: {type: http, scheme: bearer, bearerFormat: JWT}
    admin: {type: http, scheme: digest, description: "The user admin, in the realm keyup; MD5."}
    cookie: {type: apiKey, in: cookie, name: __Host-keyup, description: Named keyup without TLS.}
    basic: {type: http, scheme: basic, description: "A user, or admin. It is never asked for."}
  schemas:
    Party:
      type: object
      required: [id]
      properties: {id: {type: string, description: As in the plan}, name: {type: string}}
    Peer:
      type: object
      properties: {domain: {type: string}, up: {type: boolean}, problem: {type: string, description: Why there is no link}}
    Board:
      type: object
      properties:
        now: *time
        domain: {type: string}
        groups:
          type: array
          description: By ID. Of more than 200, those in use.
          items:
            type: object
            properties:
              id: {type: string}
              name: {type: string}
              talkers: {type: array, description: The earliest first, items: {allOf: [*party], properties: {alias: *party}}}
              queue: {type: array, items: *party}
              present: {type: array, items: *party, description: The first 100 who are affiliated}
              present_count: {type: integer}
              member_count: {type: integer}
              recorded: {type: boolean}
              disabled: {type: boolean}
              protected: {type: boolean}
              open_to: {type: array, items: {enum: [browser, phone, radio, recorder]}, description: Where its protection ends}
              patch: {type: string, description: The temporary group that it is part of}
        more_groups: {type: integer}
        patches:
          type: array
          description: The temporary groups of this node, and those that its groups are part of.
          items:
            allOf: [*party]
            properties:
              groups: {type: array, items: *party}
              apart: {type: array, items: {type: string}, description: The peers that it needs and has no link to}
        alarms:
          type: array
          description: One for each user and group, the oldest first.
          items:
            type: object
            properties:
              number: {type: integer}
              kind: {enum: [emergency, alert, peril]}
              group: *party
              user: *party
              position: *position
              since: *time
              restored: {type: boolean, description: "It is older than since, which is the node's start"}
              acknowledged_by: *party
        last_entry: {type: integer, description: The newest number of the log}
        health: {$ref: "#/components/responses/Health/content/application~1json/schema"}
    Entry:
      type: object
      required: [number, time, kind, message]
      properties:
        number: {type: integer, description: "Gives the order, since the clock may be wrong"}
        time: *time
        kind: {type: string, description: operator.md lists them}
        from: *party
        to: *party
        text: {type: string}
        message: {type: string, description: The entry in plain words}
        milliseconds: {type: integer, description: Of a burst}
        sound: {type: boolean, description: Its speech can be had}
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
                  floor_unproved: {type: integer, description: "In a protected call: forged, replayed or in the clear"}
                  speech_malformed: {type: integer}
                  speech_no_floor: {type: integer, description: Not from the floor holder}
                  speech_unsent: {type: integer, description: Copies that the kernel would not take}
                  unknown_peer: {type: integer, description: TLS connections with a key that is not in the plan}
                  sip_excess: &excess {type: integer, description: What was beyond its sender's quota}
                  floor_excess: *excess
                  speech_excess: *excess
                  http_excess: *excess
              key: {type: string, description: What a peer's plan knows this node by}
              peers: {type: array, items: {$ref: "#/components/schemas/Peer"}}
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
