//go:build system

package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/client"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/e2e/rig"
	"keyup/firmware/node"
	"keyup/media/sample"
)

// The configuration runs as it is shipped, on the addresses that it names.
func TestSystemKamailioFrontsTwoNodes(t *testing.T) {
	if !rig.Alone(t) {
		return
	}
	rig.Shell(t, "ip addr add 192.168.1.2/24 dev lo") // which makes all of that network local
	users := "username(string) domain(string) password(string)\n"
	for _, name := range []string{"engine:command1", "medic:command1", "ladder:command2", "medic:command2"} {
		users += name + ".example:" + secret + "\n"
	}
	dir := filepath.Dir(writeFile(t, "subscriber", users))
	root := os.Getenv("KEYUP_KAMAILIO")
	kamailio := rig.Unpacked(root, "usr/sbin/kamailio", "-DD", "-E", "-f", filepath.Join(sample.Root(t), "docs", "kamailio.cfg"), "-Y", dir,
		"-L", must(filepath.Glob(root + "/usr/lib/*/kamailio/modules"))[0], "-A", fmt.Sprintf(`USERS="text://%s"`, dir))
	kamailio.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	p := rig.Launch(t, kamailio)
	t.Cleanup(func() { _ = syscall.Kill(-p.Cmd.Process.Pid, syscall.SIGKILL) }) // with its workers

	behind := func(planText, ip, peer string) *testNode {
		return start(t, planText+"core: {sip: 192.168.1.2}\npeers: [{domain: "+peer+", "+sharesAll+"}]", func(s *node.Settings) {
			s.Listen, s.SIPPort = netip.MustParseAddr(ip), 5060
		})
	}
	one := behind(withGuest(vehicle("command1"), "sip:medic@command2.example"), "192.168.1.11", "command2.example")
	two := behind(vehicle("command2"), "192.168.1.12", "command1.example")
	one.linksAre(true)
	two.linksAre(true)
	core := site{t: t, sip: netip.MustParseAddrPort("192.168.1.2:5060")}
	core.panel.Hold = hold

	engine, guest := core.station(one.id("engine"), "fire"), core.station(two.id("medic"), one.id("fire"))
	overUDP := core.user(one.id("medic"), client.Config{Groups: []string{"fire"}})
	heardWhole(t, words(time.Second), engine, guest)
	overUDP.sees("engine is talking")
	heardWhole(t, words(time.Second), guest, engine)

	ladder := core.station(two.id("ladder"), "fire")
	patch(one.visitor("chief"), "fire", two.id("fire"))
	heardWhole(t, words(time.Second), ladder, engine, guest)
	heardWhole(t, words(time.Second), engine, ladder)
	raise(ladder, board.EmergencyKey)
	lamp(t, engine, board.AlarmLamp, true)

	stranger := handset.NewAt(t, netip.MustParseAddr("192.168.1.99"), core.sip, "engine", one.domain)
	expect(t, stranger.Register("guess"), "401")
	for _, stranger.User = range []string{"engine", "mcptt"} {
		expect(t, stranger.Ask("MESSAGE", "mcptt", "P-Asserted-Identity: <"+one.id("engine")+">", about(stranger, "staging", alertOn)), "404 141")
	}
	ladder.Panel.Close()
	eventually(t, "the node hears of the log-off", func() bool { return two.Health().Clients == 1 })
	vanishing := core.talk(two.id("ladder"), "fire")
	vanishing.Says("ready")
	vanishing.Kill()
	eventually(t, "the node hears of the lost connection", func() bool { return two.Health().Clients == 1 })
}
