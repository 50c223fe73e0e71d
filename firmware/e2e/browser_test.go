//go:build system

package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/e2e/rig"
	"keyup/firmware/node"
	"keyup/firmware/radiocheck"
	"keyup/hal/sound"
)

// A hotspot is a node on a network with no router, for browsers to come to.
type hotspot struct {
	*testNode
	address, phrase string
	authority       []byte
}

func newHotspot(t *testing.T, planText string) hotspot {
	t.Helper()
	// Without addrgenmode, an IPv6 address comes a second later, and Chromium drops its requests.
	rig.Shell(t, "ip link add node type veth peer name far; ip link set node addrgenmode none; ip link set far addrgenmode none; ip addr add 192.168.77.1/24 dev node; ip link set far up; ip link set node up")
	n := start(t, planText, withPanel, withAdmin, func(s *node.Settings) { s.Listen = netip.IPv4Unspecified() })
	n.sip, n.http = n.Local(), netip.AddrPortFrom(n.Local().Addr(), n.HTTP.Port())
	return hotspot{
		n, fmt.Sprint("192.168.77.1:", n.HTTP.Port()), writeFile(t, "phrase.wav", string(radiocheck.Phrase().WAV())),
		[]byte(n.web().Visit(t).Gets(200, "GET /keyup.crt", "").Body),
	}
}

// earScript records what a page plays, from the element that it plays it by.
const earScript = `window.heard = [];
window.Audio = class extends Audio {
  set srcObject(stream) {
    super.srcObject = stream;
    const context = new AudioContext({ sampleRate: 16000 }), tap = context.createScriptProcessor(4096, 1, 1);
    tap.onaudioprocess = (e) => this.paused || this.muted || heard.push(...e.inputBuffer.getChannelData(0).map((x) => Math.round(x * 32767)));
    context.createMediaStreamSource(stream).connect(tap).connect(context.destination);
    addEventListener("pointerup", () => context.resume());
  }
};`

func (s hotspot) browser(url string, width, height int) *rig.Browser {
	s.t.Helper()
	b := rig.OpenBrowser(s.t, s.phrase, s.authority)
	s.t.Cleanup(func() {
		if logged := b.Errors(); logged != nil {
			s.t.Errorf("a page has logged %q", logged)
		}
	})
	b.DevTools("Page.addScriptToEvaluateOnNewDocument", map[string]any{"source": earScript})
	b.Resize(width, height)
	b.Go(url)
	return b
}

// console gets there as a person would: by the bare address, and the keyboard.
func (s hotspot) console(user, secret string) *rig.Browser {
	s.t.Helper()
	b := s.browser("http://"+s.address, 1366, 768)
	b.Fill("[name=user]", user)
	b.Fill("[name=secret]", secret)
	b.Keys("Enter")
	b.Shows("#health", "Node OK")
	return b
}

// speaks has a browser talk while hold is in force, and checks what keyup talk records.
func (s hotspot) speaks(user string, hold func() (release func())) {
	s.t.Helper()
	path := filepath.Join(s.t.TempDir(), "heard.wav")
	listener := s.talk("engine", "fire", "--record", path)
	listener.Says("ready")
	release := hold()
	listener.Says(user)
	time.Sleep(2 * radiocheck.Phrase().Duration())
	release()
	lamp(s.t, s.ownStation(), board.ReceiveLamp, false)
	listener.Interrupt()
	s.mostOfThePhrase("keyup talk, from "+user, readWAV(path))
}

// hears checks what a browser plays of keyup talk.
func (s hotspot) hears(b *rig.Browser, user string) {
	s.t.Helper()
	b.Run("heard.length = 0", nil)
	s.talk("engine", "fire", "--play", s.phrase).Exits(0)
	time.Sleep(time.Second)
	heard := sound.Clip{Rate: 16000}
	b.Run("return heard", &heard.Samples)
	s.mostOfThePhrase(user, heard)
}

// mostOfThePhrase also shows that the measure tells the phrase from its own sounds in reverse.
func (s hotspot) mostOfThePhrase(who string, heard sound.Clip) {
	s.t.Helper()
	phrase := radiocheck.Phrase()
	share := rig.SpectralShare(phrase, heard)
	slices.Reverse(phrase.Samples)
	chance := rig.SpectralShare(phrase, heard)
	if s.t.Logf("%s: %.0f%% of the phrase in %v, and %.0f%% of its reverse", who, 100*share, heard.Duration(), 100*chance); share < 0.8 || chance > 0.3 {
		s.t.Errorf("%s has not heard the phrase", who)
	}
}

func TestSystemABrowserHandsetJoinsTalksListensAndCallsForHelp(t *testing.T) {
	if !rig.Alone(t) {
		return
	}
	s := newHotspot(t, withUser(crew(), "medic", fmt.Sprintf("name: %q", hostileName)))
	vehicle, console := s.ownStation(), s.console("chief", secret)
	console.Click("#tabs a", "Join")
	console.Fill("#invitee", hostileName[:3])
	console.Click("#invite button", "")
	console.Shows("#invitation img", "")
	link := strings.TrimSpace(rig.Shell(t, `zbarimg -q --raw --nodbus "$1"`, writeFile(t, "screen.png", string(console.Screenshot()))))

	wary := rig.OpenBrowser(t, s.phrase, nil)
	wary.Go(link)
	wary.Shows("#steps", "Download the certificate")

	phone := s.browser(link, 390, 844)
	phone.DevTools("Browser.grantPermissions", map[string]any{"permissions": []string{"geolocation", "audioCapture"}})
	phone.DevTools("Emulation.setGeolocationOverride", map[string]any{"latitude": 45, "longitude": -90, "accuracy": 5})
	phone.Shows("#user", hostileName)
	console.Shows("#invitation", "has joined")
	console.Click("#tabs a", "Groups")
	phone.Click("#groups button", "fire")
	phone.Shows("#ptt", "Hold to talk")
	s.speaks("medic", func() func() {
		lift := phone.Touch("#ptt")
		phone.Shows("#ptt", "TALK")
		console.Shows(".busy .floor", hostileName)
		return lift
	})
	s.hears(phone, "medic")
	s.hears(console, "chief")
	s.speaks("chief", func() func() {
		console.Keys("1", "+Space")
		return func() { console.Keys("-Space") }
	})

	for name, lose := range map[string]func() (undo func()){
		"a lost touch": func() func() {
			phone.DevTools("Input.dispatchTouchEvent", map[string]any{"type": "touchCancel", "touchPoints": []any{}})
			return nil
		},
		"a hidden page": phone.Hide,
		"the dispatcher": func() func() {
			console.Click(".cut", "")
			return func() { phone.Shows("#ptt", "NOT SENT") }
		},
	} {
		t.Log(name)
		console.Lacks(".busy")
		lift := phone.Touch("#ptt")
		lamp(t, vehicle, board.ReceiveLamp, true)
		console.Shows(".busy .floor", hostileName)
		undo := lose()
		if lamp(t, vehicle, board.ReceiveLamp, false); undo != nil {
			undo()
			lift()
		}
	}

	phone.Touch("#emergency")() // a brush
	time.Sleep(1500 * time.Millisecond)
	if s.Health().Emergencies != 0 {
		t.Fatal("a tap has raised an emergency")
	}
	lift := phone.Touch("#emergency")
	lamp(t, vehicle, board.AlarmLamp, true)
	lift()
	console.Shows(".takeover #alarms .who", hostileName)
	console.Shows("#alarms", "45.00001° N, 89.99999° W") // as TS 23.032 codes it
	phone.Shows("#emergency", "Not acknowledged yet")
	time.Sleep(time.Second)
	console.Keys("Tab", "Enter")
	phone.Shows("#emergency", "Seen by chief")
	console.Click(".cancel", "")
	console.Click("dialog button", "Cancel the alarm")
	lamp(t, vehicle, board.AlarmLamp, false)
	phone.Shows("#emergency", "Hold for")
	console.Lacks("#alarms article")

	console.Click("#tabs a", "Join")
	console.Click("#passes button", "Revoke")
	console.Click("dialog button", "Revoke")
	phone.Shows("#by-code", "")
	logged(t, s.visitor("chief"), "Talker cut off") // not by the limit on talking
}

func TestSystemTheConsoleEditsImportsReplaysAndOutlastsARestart(t *testing.T) {
	if !rig.Alone(t) {
		return
	}
	s := newHotspot(t, crew())
	b := s.console("admin", adminSecret)
	s.talk("engine", "fire", "--play", s.phrase).Exits(0)
	b.Click("#recent .play", "Play")
	b.Shows("#recent .play", "Stop")
	b.Shows("#recent .play", "Play")
	b.Lacks("#problem")

	b.Click("#tabs a", "Plan")
	b.Click("#add-users", "")
	b.Fill("dialog [name=id]", "truck")
	b.Fill("dialog [name=name]", hostileName)
	b.Fill("dialog [name=priority]", "300")
	b.Click("dialog fieldset label", "fire")
	b.Click("dialog button", "Save")
	b.Shows("dialog .warning", "must be 0 to 255")
	b.Fill("dialog [name=priority]", "\ue003") // backspace
	b.Click("dialog button", "Save")
	b.Shows("dialog pre", "truck")
	b.Click("dialog button", "Close")
	b.Click("#groups button", "Edit")
	b.Click("dialog label", "Record")
	b.Click("dialog button", "Save")
	b.Lacks("dialog")
	b.Fill("#files", writeFile(t, "roster.csv", "ID,Name,Groups\npump,Pump 3,staging\n"))
	b.Click("#import button", "Preview")
	b.Shows("dialog pre", "+ user pump")
	b.Click("dialog button", "Apply")
	b.Click("dialog button", "Close")
	b.Shows("#users", "Pump 3")
	set := s.Library.Current()
	if fire, truck := set.Groups["sip:fire@"+domain], "sip:truck@"+domain; !fire.Record || fire.Member(truck) == nil || set.Profiles[truck].Name != hostileName {
		t.Errorf("the group is %+v", fire)
	}
	b.Click("#tabs a", "Log")
	b.Shows("#entries", "+ user pump")

	b.Click("#tabs a", "System")
	backup := writeFile(t, "keyup.backup", s.visitor("admin").Gets(200, "GET /admin/backup", "").Body)
	s.replan(crew())
	b.Fill("[data-put=backup] input", backup)
	b.Click("[data-put=backup] button", "")
	b.Click("dialog button", "Restore")
	eventually(t, "the backup is restored", func() bool { return s.Library.Current().Profiles["sip:pump@"+domain] != nil })
	b.Fill("[data-put=update] input", backup)
	b.Click("[data-put=update] button", "")
	b.Shows("#problem", "Keyup's image")
	b.Click("#self-test", "")
	b.Shows("#report", "lamp")

	b.DevTools("Network.enable", map[string]any{})
	b.DevTools("Network.setBlockedURLs", map[string]any{"urls": []string{"*/desk.js"}})
	b.Go("https://" + s.address)
	b.DevTools("Network.setBlockedURLs", map[string]any{"urls": []string{}})
	b.Shows("#health", "Node OK")

	s.Close()
	b.Shows("#lost", "No link")
	start(t, "", func(again *node.Settings) {
		again.Data, again.Listen, again.HTTPPort = s.data, netip.IPv4Unspecified(), s.HTTP.Port()
	})
	b.Lacks("#lost")
}

// The other tests click on pages that change by themselves.
func TestSystemAClickFollowsAButtonThatMoves(t *testing.T) {
	if !rig.Alone(t) {
		return
	}
	b := rig.OpenBrowser(t, os.DevNull, nil)
	b.Go(`data:text/html,<style>p, button { display: block; height: 50px; margin: 0 }</style>
		<body onmousemove="banner.style.height = 0" onclick="document.title += event.target.id">
		<p id=banner></p><button id=meant>a</button><button id=below>b</button>`)
	b.Click("#meant", "")
	var clicked string
	if b.Run("return document.title", &clicked); clicked != "meant" {
		t.Errorf("clicked %q", clicked)
	}
}
