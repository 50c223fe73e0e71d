// Package images tests the firmware on a real ARM kernel, in QEMU: the drivers,
// and what a test cannot do to the machine that it runs on.
package images
