// Package e2e tests whole nodes over real sockets: with our own panels, the keyup
// binary, scripted handsets, SIPp and tshark.
package e2e
