//go:build system

package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/client"
	"keyup/firmware/e2e/rig"
	"keyup/firmware/mcptt"
	"keyup/firmware/node"
)

const houseFire = `
domain: test.example
users:
  - {id: chief, name: Incident Commander, secret: secret, role: commander, priority: 90}
  - {id: engine, name: Engine 1, secret: secret}
  - {id: ladder, name: Ladder 7 Interior Attack Crew, secret: secret}
  - {id: medic, name: Medic 3, secret: secret}
  - {id: tanker, name: Tanker 12, secret: secret}
  - {id: vehicle, name: Command Vehicle, secret: secret}
groups:
  - {id: fire, name: Fireground, record: true, members: [chief, engine, ladder, medic, tanker, vehicle]}
  - {id: medical, name: Medical, members: [chief, medic]}
  - {id: staging, name: Staging, type: chat, members: [chief, engine, ladder, medic, tanker, vehicle]}
  - {id: water, name: Water Supply and Relay Pumping, members: [chief, medic, tanker]}
panel: {user: vehicle, groups: [fire, staging]}
`

// glovesScript lists what a gloved finger would miss, or a small screen hide.
const glovesScript = `const faults = [], name = (e) => e.id || e.className || e.innerText;
if (document.documentElement.scrollWidth > screen.width) faults.push("the page is wider than the screen");
for (const e of document.querySelectorAll("button, .button, #tabs a, select")) {
  const r = e.getBoundingClientRect();
  if (!e.checkVisibility() || e.closest("[inert]")) continue;
  if (r.width < 56 || r.height < 56) faults.push(name(e) + " is small");
  if (e.matches("#ptt, #emergency, .new .acknowledge") && (r.top < 0 || r.bottom > innerHeight)) faults.push(name(e) + " is off the screen");
  if (e.scrollWidth > e.clientWidth + 1 || e.scrollHeight > e.clientHeight + 1) faults.push(name(e) + " cuts its words off");
}
return faults`

type screenSize struct {
	name          string
	width, height int
}

var screenSizes = []screenSize{{"small", 360, 640}, {"phone", 390, 844}, {"sideways", 844, 390}, {"tablet", 820, 1180}, {"laptop", 1366, 768}}

// fits checks one screen, and saves it if KEYUP_SCREENS names a folder.
func fits(t *testing.T, b *rig.Browser, page string, size screenSize, state string) (name string) {
	t.Helper()
	name = fmt.Sprintf("%s-%s-%s", page, size.name, state)
	b.Resize(size.width, size.height)
	var faults []string
	if b.Run(glovesScript, &faults); len(faults) > 0 {
		t.Errorf("%s: %q", name, faults)
	}
	if dir := os.Getenv("KEYUP_SCREENS"); dir != "" {
		must(0, os.WriteFile(filepath.Join(dir, name+".png"), b.Screenshot(), 0o600))
	}
	return name
}

func TestSystemEveryScreenFitsAndCanBeWorkedInGloves(t *testing.T) {
	if !rig.Alone(t) {
		return
	}
	s := newHotspot(t, houseFire)
	console := s.console("chief", secret)
	phone := s.browser("https://"+s.address+"/login#"+invite(s.visitor("chief"), "medic").Code, 390, 844)
	phone.Shows("#ptt", "Hold to talk")
	places := map[string]string{}
	look := func(page string, b *rig.Browser, state string) {
		t.Helper()
		for _, size := range screenSizes {
			name := fits(t, b, page, size, state)
			var place string
			b.Run(`return JSON.stringify([...document.querySelectorAll("#ptt, #emergency, nav#groups button")].map((e) => e.getBoundingClientRect()))`, &place)
			if was, seen := places[page+size.name]; seen && was != place {
				t.Errorf("%s: the keys have moved from %s to %s", name, was, place)
			}
			places[page+size.name] = place
		}
	}
	both := func(state string) {
		t.Helper()
		look("console", console, state)
		look("handset", phone, state)
	}
	engine, ladder, tanker := s.station("engine", "fire"), s.user("ladder", client.Config{Groups: []string{"fire"}}), s.station("tanker", "water")
	both("idle")

	heardWhole(t, words(time.Second), engine)
	heardWhole(t, words(2*time.Second), tanker)
	ladder.Press()
	console.Shows(".busy", "Ladder")
	engine.Board.Hold(board.PTT, true)
	console.Shows(".busy", "Waiting: Engine 1")
	both("busy")
	engine.Board.Hold(board.PTT, false)
	ladder.Release()

	ladder.Locate(&mcptt.Position{Latitude: 44.97531, Longitude: -93.26214})
	ladder.Raise(mcptt.Emergency, false, false)
	console.Shows(".takeover #alarms", "44.975")
	both("emergency")
	console.Click(".acknowledge", "")
	console.Lacks("[inert]")
	both("acknowledged")

	for _, page := range []string{"Log", "Join", "Plan", "System"} {
		console.Click("#tabs a", page)
		look("console", console, page)
	}
	console.Click("#tabs a", "Groups")
	console.Click("#theme", "Night")
	phone.Click("#theme", "Night")
	lift := phone.Touch("#emergency")
	phone.Shows("#cancel", "")
	lift()
	both("night-own-emergency")
	console.Click(".new .acknowledge", "")
	console.Lacks("[inert]")
	look("console", console, "night")
}

func TestSystemACommanderLinksPatchesAndCallsPeopleInTheConsole(t *testing.T) {
	if !rig.Alone(t) {
		return
	}
	s := newHotspot(t, houseFire)
	rig.Shell(t, "ip addr add 192.168.77.2/24 dev node")
	other := start(t, vehicle("county", "name: County Fireground"), func(s *node.Settings) { s.Listen = netip.MustParseAddr("192.168.77.2") })
	console, theirs := s.console("chief", secret), other.visitor("chief")
	look := func(state string) {
		t.Helper()
		for _, size := range screenSizes {
			fits(t, console, "console", size, state)
		}
	}
	console.Click("#tabs a", "Join")
	console.Click("#search", "")
	theirs.Gets(204, "POST /api/links/search", "")
	console.Click("#vehicles button", "Accept")
	console.Shows("dialog code", other.Health().Key[:4])
	console.Click("dialog label", "Fireground")
	look("accept")
	console.Click("dialog button", "Accept")
	console.Shows("#vehicles", "has not accepted")
	acceptFound(t, theirs, s.site)
	console.Shows("#vehicles", "Linked")
	look("linked")

	console.Click("#tabs a", "Groups")
	console.Click("#patch", "")
	console.Click("dialog label", "County Fireground")
	console.Click("dialog label", "Fireground")
	look("patch")
	console.Click("dialog button", "Patch")
	console.Shows("#patches", "(county.example)")
	far := other.station("ladder", "fire")
	far.Board.Hold(board.PTT, true)
	console.Shows(".busy", "ladder (county.example)")
	look("patched")
	far.Panel.Close()
	other.Close()
	console.Shows("#patches", "ALONE")
	look("alone")
	console.Click("#patches button", "Dissolve")
	console.Lacks("#patches button")

	tanker := s.user("tanker", client.Config{Groups: []string{"water"}})
	onBoard(t, s.visitor("chief"), "Tanker 12")
	console.Shows("main", "Tanker 12")
	console.Click("#gather", "")
	console.Click("dialog label", "Tanker 12")
	console.Click("dialog button", "Call")
	console.Shows("#call", "Ad hoc call")
	lift := console.Touch("#call button")
	tanker.sees("chief is talking")
	look("adhoc")
	lift()
	console.Click("#hang-up", "")
	tanker.sees("the call has ended")
}
