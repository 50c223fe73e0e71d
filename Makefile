# Every target does its own set-up. What is fetched or built once is kept in CACHE.

CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/keyup
DEBS := .ci/debs
CODECS := libvo-amrwbenc-dev libopencore-amrwb-dev
LINT_VERSION := v2.15.0
LINT := $(CACHE)/golangci-lint-$(LINT_VERSION)/golangci-lint
FUZZ_TIME ?= 2m
SOAK_TIME ?= 30m
PREFIX ?= /usr/local
VERSION ?= $(or $(shell TZ=UTC git log -1 --date=format-local:%Y%m%d.%H%M%S --format=0.%cd+g%h 2>/dev/null),0)

# The images' kernel and boot loaders, unpacked. Delete this to take newer ones.
DEBIAN := $(CACHE)/trixie
TOOLS := images/tools
BOARDS := rpi qemu

export CGO_ENABLED := 1
# For all builds alike, so that they share what Go has cached.
export GOFLAGS += -trimpath

.PHONY: build run test race fuzz soak test-system lint bench arm image bundle deb install clean compiler testers board emulator
.DELETE_ON_ERROR:
.SECONDARY:

build: compiler
	go build -o bin/keyup ./firmware/cmd/keyup

# RUN_FLAGS is for other ports, say: make run RUN_FLAGS='--sip-port 0 --http-port 0'
run: build
	exec bin/keyup run --data run/data --plan docs/example-plan.yaml --board sim --listen 127.0.0.1 --radio-check run/heard $(RUN_FLAGS)

# The tests of whole nodes play sound in real time: many fit on a core, but not beside the compiler.
test: testers
	go test -p 4 -parallel 8 $$(go list ./... | grep -v /e2e$$)
	go test -parallel 8 ./firmware/e2e

# The detector makes the codec too slow to play several calls at once.
race: testers
	go test -race -p 1 -parallel 2 -timeout 25m ./...

fuzz: compiler
	.ci/fuzz $(FUZZ_TIME)

soak: compiler
	@$(DEBS) install iproute2
	KEYUP_SOAK=$(SOAK_TIME) go test -tags system -count 1 -timeout 0 -v -run SystemASoak ./firmware/e2e

test-system: arm emulator dist/keyup-rpi.img dist/keyup_amd64.deb $(CACHE)/chrony $(CACHE)/kamailio
	@$(DEBS) install busybox chromium chromium-driver curl fonts-dejavu-core libnss3-tools minisign nftables qemu-user-static systemd tshark zbar-tools
	KEYUP_DEBIAN=$(DEBIAN) KEYUP_CHRONY=$(CACHE)/chrony KEYUP_KAMAILIO=$(CACHE)/kamailio \
		go test -tags system -p 1 -parallel 3 -count 1 -timeout 25m -run System $(TEST_FLAGS) ./firmware/e2e/...

lint: compiler $(LINT) $(CACHE)/typescript
	$(LINT) run ./...
	@command -v node >/dev/null || $(DEBS) install nodejs
	node $(CACHE)/typescript/usr/share/nodejs/typescript/lib/tsc.js -p firmware/console/web

bench: build $(CACHE)/peers emulator $(BOARDS:%=dist/keyup-%.img.xz)
	@$(DEBS) install nftables
	KEYUP_DEBIAN=$(DEBIAN) go run ./firmware/bench --keyup bin/keyup --peers $(CACHE)/peers $(BENCH_FLAGS)

arm: dist/keyup-arm64 dist/keyup-armv7

image: board dist/keyup-$(BOARD).img.xz

bundle: board dist/keyup-$(BOARD).slot
	@test -f "$(KEY)" || { echo "give KEY=FILE, a secret key that minisign -G has made" >&2; exit 2; }
	@$(DEBS) install minisign
	$(TOOLS)/bundle $(BOARD) $(VERSION) dist/keyup-$(BOARD).slot "$(KEY)" dist/keyup-$(BOARD).update

deb: dist/keyup_arm64.deb dist/keyup_armhf.deb dist/keyup_amd64.deb

install: build
	install -D bin/keyup $(DESTDIR)$(PREFIX)/bin/keyup

clean:
	rm -rf bin dist run

compiler:
	@$(DEBS) install gcc libc6-dev $(CODECS)

testers: compiler
	@$(DEBS) install baresip-core curl fdisk libxml2-utils minisign python3-prometheus-client sip-tester u-boot-tools xmlsec1

board:
	@$(if $(filter $(BOARDS),$(BOARD)),:,echo "give BOARD=rpi or BOARD=qemu" >&2; exit 2)

emulator: dist/keyup-qemu.img
	@$(DEBS) install iproute2 qemu-system-arm

$(LINT):
	CGO_ENABLED=0 GOBIN=$(@D) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

$(CACHE)/typescript:
	$(DEBS) unpack $@ $$(dpkg --print-architecture) node-typescript

$(CACHE)/peers:
	$(DEBS) unpack-with-needs $@ $$(dpkg --print-architecture) mumble-server rtpengine-daemon

$(CACHE)/chrony $(CACHE)/kamailio:
	$(DEBS) unpack-with-needs $@ $$(dpkg --print-architecture) $(@F)

$(DEBIAN):
	$(DEBS) unpack-release $@ arm64 $(@F) linux-image-arm64 raspi-firmware u-boot-rpi u-boot-qemu

$(CACHE)/sysroot-%:
	$(DEBS) unpack $@ $* $(CODECS)

# $(call static,DEBIAN ARCHITECTURE,GNU TRIPLE,GO SETTINGS) builds a static binary. It is
# replaced only if it has changed, so what is made of it is not made again.
define static
@[ "$$(dpkg --print-architecture)" = $(1) ] || $(DEBS) install gcc-$(subst _,-,$(2)) libc6-dev-$(1)-cross
$(3) CC=$(2)-gcc CGO_CFLAGS='-O2 -I$</usr/include' CGO_LDFLAGS='-L$</usr/lib/$(2)' \
	go build -tags netgo,osusergo -ldflags '-s -linkmode external -extldflags -static' -o dist/$(1)/keyup ./firmware/cmd/keyup
@cmp -s dist/$(1)/keyup $@ || { cp dist/$(1)/keyup $@ && $(TOOLS)/notices $@ $< >$@.notices; }
endef

dist/keyup-arm64: $(CACHE)/sysroot-arm64 compiler
	$(call static,arm64,aarch64-linux-gnu,GOARCH=arm64)

dist/keyup-armv7: $(CACHE)/sysroot-armhf compiler
	$(call static,armhf,arm-linux-gnueabihf,GOARCH=arm GOARM=7)

dist/keyup-amd64: $(CACHE)/sysroot-amd64 compiler
	$(call static,amd64,x86_64-linux-gnu,GOARCH=amd64)

dist/version: compiler
	@mkdir -p dist && echo $(VERSION) | cmp -s - $@ || echo $(VERSION) >$@

dist/keyup_arm64.deb: dist/keyup-arm64
dist/keyup_armhf.deb: dist/keyup-armv7
dist/keyup_amd64.deb: dist/keyup-amd64
dist/keyup_%.deb: dist/version $(wildcard images/deb/* docs/*) $(TOOLS)/deb
	$(TOOLS)/deb $* $(VERSION) $(filter dist/keyup-%,$^) $@

dist/keyup-%.slot: dist/keyup-arm64 dist/version images/%/modules $(wildcard $(TOOLS)/*) | $(DEBIAN)
	@$(DEBS) install cpio dosfstools e2fsprogs fakeroot fdisk kmod lz4 mtools u-boot-tools xz-utils
	$(TOOLS)/slot $* $(DEBIAN) $(VERSION) $@ keyup=$<

dist/keyup-%.img: dist/keyup-%.slot $(wildcard images/*.cmd images/*.txt $(BOARDS:%=images/%/*))
	NOTICES=dist/keyup-arm64.notices $(TOOLS)/card $* $(DEBIAN) $< $@
	{ echo "Debian's packages, with version and source:"; cat $(DEBIAN)/packages; echo; go version -m dist/keyup-arm64 | grep -v '^.build'; } >>$@.contents

# Nearly all of it is zeros or packed already.
dist/%.img.xz: dist/%.img
	xz -1 -T0 <$< >$@
	cd dist && sha256sum $(@F) >$(@F).sha256
