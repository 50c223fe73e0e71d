// Package images is Keyup as firmware: what runs around the node on a flashed
// card, and the tools that build cards, updates and Debian packages.
// docs/hardware.md is the manual.
package images
