//go:build system

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"keyup/board"
	"keyup/firmware/client"
	"keyup/firmware/e2e/rig"
	"keyup/firmware/mcptt"
)

const crewAtAHouseFire = `
aliases:
  - {id: safety, name: Safety Officer, users: [engine, ladder]}
alert-areas:
  - {name: Collapse zone, centre: "45, -89.999", radius: 30}
`

// choose picks an option of the dialog's by its text.
func choose(b *rig.Browser, name, text string) {
	b.Shows("dialog [name="+name+"]", text)
	b.Run(fmt.Sprintf(`const e = document.querySelector("dialog [name=%s]");
		e.value = [...e.options].find((o) => o.text.includes(%q)).value;
		e.dispatchEvent(new Event("change"))`, name, text), nil)
}

func TestSystemTheDispatcherReachesEachServiceFromTheConsole(t *testing.T) {
	if !rig.Alone(t) {
		return
	}
	s := newHotspot(t, strings.NewReplacer("panel: {", `panel: {position: "45, -90", ambient-listening: true, `, "record: true", "floor: multi").Replace(withListener(houseFire))+crewAtAHouseFire)
	vehicle, console := s.ownStation(), s.console("chief", secret)
	engine := s.user("engine", client.Config{Groups: []string{"fire", "staging"}, ManualAnswer: true, Position: &mcptt.Position{Latitude: 45.0005, Longitude: -90}})
	ladder := s.user("ladder", client.Config{Groups: []string{"fire"}, ManualAnswer: true, Position: &mcptt.Position{Latitude: 45, Longitude: -89.999}})
	look := func(state string) {
		t.Helper()
		for _, size := range screenSizes {
			fits(t, console, "console", size, state)
		}
	}
	only := func(name string) {
		console.Run(`const find = document.querySelector("#find-person"); find.value = "`+name+`"; find.oninput()`, nil)
	}
	ask := func(name, what, group string) {
		t.Helper()
		engine.forget()
		only(name)
		console.Click("#people button", "Ask…")
		if choose(console, "what", what); group != "" {
			choose(console, "group", group)
		}
		console.Click("dialog button", "Send")
		console.Lacks("dialog")
	}

	console.Click("#tabs a", "Crew")
	console.Shows("#people", "55 m N")
	console.Shows("#people .warning", "IN Collapse zone · 78 m E")
	var dot struct{ X, Y float64 }
	if console.Run(`const c = document.querySelector("#plot [data-id=ladder] circle"); return {x: c.cx.baseVal.value, y: c.cy.baseVal.value}`, &dot); dot.X < 76 || dot.X > 82 || dot.Y*dot.Y > 4 {
		t.Errorf("78 m east is plotted at %v", dot)
	}
	console.Click("#roles button", "Hand over…")
	choose(console, "holder", "Ladder")
	look("hand-over")
	console.Click("dialog button", "Hand over")
	console.Shows("#roles", "Ladder 7")
	look("crew")

	ask("engine", "Ask for the position", "")
	engine.exchange("MESSAGE", "ReportID=")
	ask("engine", "Ask to call back", "")
	engine.sees("chief asks you to call back")
	console.Shows("#call-news", "Done for Engine 1")
	ask("engine", "Take the call-back", "")
	engine.sees("no longer asks")
	ask("engine", "Switch the radio to", "Staging")
	engine.sees("staging: chief has selected")
	ask("engine", "Have the radio call…", "Fireground")
	engine.sees("fire: chief has started a call")
	ask("engine", "Ask the radio to leave", "Fireground")
	engine.sees("fire: the call has ended")
	ask("engine", "Ask the radio to join", "Fireground")
	engine.sees("fire: ready")
	ask("engine", "Take off all groups but", "Staging")
	engine.sees("fire: the call has ended")
	ask("engine", "Have the radio call me", "")
	console.Shows("#call", "Private call with Engine 1")
	console.Click("#send-on", "Transfer…")
	choose(console, "target", "Safety Officer")
	console.Click("dialog button", "Transfer")
	ladder.sees("private call with engine: ringing")
	ladder.Answer()
	console.Lacks("#call:not([hidden])")
	engine.HangUp()

	ladder.forget()
	engine.Call("chief", client.Calling{Mode: mcptt.ManualAnswer})
	console.Shows("#call", "Engine 1 is calling")
	look("ringing")
	console.Click("#send-on", "Forward…")
	choose(console, "target", "Ladder")
	console.Click("dialog button", "Forward")
	ladder.sees("private call with engine: ringing")
	engine.HangUp()
	ladder.sees("the call has ended")

	ladder.forget()
	ladder.Ask(client.Errand{Service: mcptt.CallBack, User: "chief"})
	console.Shows("#call-backs", "Ladder 7 Interior Attack Crew asks you to call back")
	look("call-back")
	console.Click("#roles button", "Call")
	ladder.sees("ringing")
	ladder.Answer()
	console.Lacks("#call-backs button")
	console.Click("#hang-up", "")

	ask("vehicle", "Listen", "")
	console.Shows("#call", "Listening to Command Vehicle")
	console.Click("#hang-up", "")
	console.Click("#tabs a", "Log")
	console.Shows("#entries", "Ambient listening")

	console.Click("#tabs a", "Groups")
	engine.forget()
	ladder.forget()
	console.Click("#gather", "")
	console.Click("dialog label", "Engine 1")
	console.Click("dialog label", "Ladder 7")
	console.Click("dialog button", "First to answer")
	ladder.sees("ringing")
	engine.sees("ringing")
	engine.Answer()
	console.Shows("#call", "Private call with Engine 1")
	ladder.sees("the call has ended")
	console.Click("#hang-up", "")

	ladder.Press()
	vehicle.Board.Hold(board.PTT, true)
	console.Shows(".busy .floor", "Safety Officer")
	console.Shows(".busy .floor", "Command Vehicle")
	look("two-talkers")
}
