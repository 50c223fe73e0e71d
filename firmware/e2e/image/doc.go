// Package image tests what `make image` and `make deb` build, as their users meet
// it: in QEMU and in network namespaces. `make test-system` runs it.
package image
