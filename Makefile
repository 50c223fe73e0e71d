# Every target does its own set-up. What is fetched or built once is kept in CACHE.

CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/keyup
DEBS := .ci/debs
CODECS := libvo-amrwbenc-dev libopencore-amrwb-dev
LINT_VERSION := v2.15.0
LINT := $(CACHE)/golangci-lint-$(LINT_VERSION)/golangci-lint
PREFIX ?= /usr/local

export CGO_ENABLED := 1

.PHONY: build run test test-system lint bench arm install clean compiler
.DELETE_ON_ERROR:

build: compiler
	go build -trimpath -o bin/keyup ./firmware/cmd/keyup

# RUN_FLAGS is for other ports, say: make run RUN_FLAGS='--sip-port 0 --http-port 0'
run: build
	exec bin/keyup run --data run/data --plan docs/example-plan.yaml --board sim --listen 127.0.0.1 --radio-check run/heard $(RUN_FLAGS)

# One package at a time: some tests play sound in real time.
test: compiler
	@$(DEBS) install libxml2-utils sip-tester
	go test -race -p 1 ./...

test-system: arm $(CACHE)/kernel-arm64
	@$(DEBS) install device-tree-compiler iproute2 kmod qemu-system-arm qemu-user-static tshark xz-utils
	KEYUP_KERNEL=$(CACHE)/kernel-arm64 go test -tags system -p 1 -count 1 -timeout 15m -run System ./...

lint: compiler $(LINT)
	$(LINT) run ./...

bench: build $(CACHE)/peers
	go run ./firmware/bench --keyup bin/keyup --peers $(CACHE)/peers $(BENCH_FLAGS)

arm: dist/keyup-arm64 dist/keyup-armv7

install: build
	install -D bin/keyup $(DESTDIR)$(PREFIX)/bin/keyup

clean:
	rm -rf bin dist run

compiler:
	@$(DEBS) install gcc libc6-dev $(CODECS)

$(LINT):
	CGO_ENABLED=0 GOBIN=$(@D) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

$(CACHE)/peers:
	$(DEBS) unpack-with-needs $@ $$(dpkg --print-architecture) mumble-server rtpengine-daemon

$(CACHE)/kernel-arm64:
	$(DEBS) unpack-with-needs $@ arm64 linux-image-arm64

$(CACHE)/sysroot-%:
	$(DEBS) unpack $@ $* $(CODECS)

# $(call cross,DEBIAN ARCHITECTURE,GNU TRIPLE,GO SETTINGS) builds a static binary.
define cross
@$(DEBS) install gcc-$(2) libc6-dev-$(1)-cross
$(3) CC=$(2)-gcc CGO_CFLAGS='-O2 -I$</usr/include' CGO_LDFLAGS='-L$</usr/lib/$(2)' \
	go build -trimpath -tags netgo,osusergo -ldflags '-s -linkmode external -extldflags -static' -o $@ ./firmware/cmd/keyup
endef

dist/keyup-arm64: $(CACHE)/sysroot-arm64 compiler
	$(call cross,arm64,aarch64-linux-gnu,GOARCH=arm64)

dist/keyup-armv7: $(CACHE)/sysroot-armhf compiler
	$(call cross,armhf,arm-linux-gnueabihf,GOARCH=arm GOARM=7)
