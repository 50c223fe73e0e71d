package main

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"time"

	"keyup/firmware/e2e/handset"
	"keyup/firmware/e2e/rig"
)

const megabyte = 1e6

// images boots the QEMU image and a bare Go init in turn, from the same kind of
// card, with the same U-Boot, kernel and devices.
func (b *bench) images() {
	const rounds, idleTime = 5, 15 * time.Second
	if inside, said := rig.Isolated(b, "--keyup", b.Keyup, "--peers", b.Peers, "--only", "image"); !inside {
		fmt.Println(strings.TrimSpace(said))
		return
	}
	fmt.Println("The images")
	for _, board := range []string{"rpi", "qemu"} {
		aim(board+", compressed, in MB", float64(must(os.Stat("dist/keyup-"+board+".img.xz")).Size())/megabyte, 64)
	}
	rig.Wire(b)
	rig.Shell(b, `ip neighbour add "$1" lladdr "$2" dev cable`, rig.Guest.String(), rig.GuestMAC) // ARP would be asked once a second
	ours, bare := rig.Flash(b, "dist/keyup-qemu.img", 1), rig.Flash(b, "dist/keyup-qemu.img", 1).Replace(rig.Slot(b, ".", "bare", "arm64", ""))
	ours.Put("plan.yaml", string(planOf(25, 1, 25))+"panel: {user: u2}\n")
	ours.Put("settings.yaml", "address: "+rig.Guest.String()+"/24\n")
	times, memory := map[string][]time.Duration{}, 0
	boot := func(card rig.Card, name string, await func(*rig.Machine), then func()) {
		b.scope(func() {
			rig.Shell(b, `truncate -s 20M "$(dirname "$1")/mic.raw"`, card.Path)
			m := card.Boot(rig.HDA)
			on := time.Now()
			m.Says("Starting kernel")
			kernel := time.Now()
			await(m)
			times[name], times[name+" kernel"] = append(times[name], time.Since(on)), append(times[name+" kernel"], time.Since(kernel))
			then()
		})
	}
	web := rig.Web(rig.Guest.String() + ":8080")
	boot(ours, "first", func(*rig.Machine) { b.firstCall(web) }, func() {
		b.sleep(idleTime)
		memory = web.Health().Memory
	})
	for range rounds {
		boot(bare, "bare", func(m *rig.Machine) { m.Says("bare: up") }, func() {})
		boot(ours, "Keyup", func(*rig.Machine) { b.firstCall(web) }, func() {})
	}
	aim("the idle node's resident memory in MB", float64(memory)/megabyte, 32)
	median := func(name string) float64 { return quantile(times[name], 0.5).Seconds() }
	fmt.Printf("  from power to the first call's speech: %.2f s (the very first start: %.2f s); to a bare Go init: %.2f s\n", median("Keyup"), median("first"), median("bare"))
	aim("time to the first call, to a bare Go init", median("Keyup")/median("bare"), 1.5)
	fmt.Printf("  the same without U-Boot: %.2f s and %.2f s, which is %.2f\n", median("Keyup kernel"), median("bare kernel"), median("Keyup kernel")/median("bare kernel"))
}

// firstCall returns once one handset outside the machine has heard another.
func (b *bench) firstCall(web rig.Web) {
	for deadline := time.Now().Add(rig.Patience); ; b.sleep(10 * time.Millisecond) {
		if conn, err := net.DialTimeout("tcp", string(web), 30*time.Millisecond); err == nil && conn.Close() == nil && web.Health().Ready {
			break
		} else if time.Now().After(deadline) {
			b.Fatalf("the image does not come up")
		}
	}
	crew := make([]*handset.Handset, 2)
	for i := range crew {
		crew[i] = handset.NewAt(b, rig.Host, netip.AddrPortFrom(rig.Guest, 5060), fmt.Sprint("u", i), domain)
		crew[i].Register(secret)
	}
	invite := crew[0].Call("prearranged", "g0", "mc_granted;mc_implicit_request")
	crew[1].Answer()
	crew[0].Final(invite)
	crew[0].Speak(1)
	crew[1].Hears(1)
}
