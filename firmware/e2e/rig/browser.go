package rig

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"time"
)

// A Browser is Debian's Chromium, worked by W3C WebDriver.
type Browser struct {
	t       T
	home    string
	session string // its URL
}

type object = map[string]any

// OpenBrowser starts one with a home of its own. It is only for a test that is Alone:
// Chromium has traffic of its own, and no sandbox there. microphone is a WAV file, which
// it plays over and over; authority, if given, is a certificate that it trusts.
func OpenBrowser(t T, microphone string, authority []byte) *Browser {
	t.Helper()
	if os.Getenv(isolatedMark) == "" {
		t.Fatalf("a browser needs a network namespace")
	}
	b := &Browser{t: t, home: t.TempDir()}
	Shell(t, `mkdir -p "$1/.pki/nssdb"; certutil -d "sql:$1/.pki/nssdb" -N --empty-password`, b.home)
	if authority != nil {
		check(os.WriteFile(b.home+"/keyup.crt", authority, 0o600))
		Shell(t, `certutil -d "sql:$1/.pki/nssdb" -A -t C,, -n keyup -i "$1/keyup.crt"`, b.home)
	}
	cmd := exec.Command("chromedriver", "--port=0")
	cmd.Env = []string{"HOME=" + b.home, "PATH=" + os.Getenv("PATH")}
	b.session = "http://127.0.0.1:" + Launch(t, cmd).Says(`successfully on port (\d+)`)[0] + "/session"
	var started struct{ SessionID string }
	b.call("POST", "", object{"capabilities": object{"alwaysMatch": object{
		"goog:loggingPrefs": object{"browser": "SEVERE"},
		"goog:chromeOptions": object{"args": []string{
			"--headless=new", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--no-proxy-server", "--hide-scrollbars", "--user-data-dir=" + b.home + "/profile",
			"--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream", "--use-file-for-fake-audio-capture=" + microphone,
		}},
	}}}, &started)
	b.session += "/" + started.SessionID
	t.Cleanup(func() {
		if t.Failed() {
			var text string
			_ = b.try("POST", "/execute/sync", object{"script": "return location.href + '\\n' + document.body.innerText.replaceAll('\\n', ' | ')", "args": []any{}}, &text)
			t.Logf("a browser showed %s\nand logged %q", text, b.Errors())
		}
		_ = b.try("DELETE", "", nil, nil)
	})
	return b
}

func (b *Browser) try(method, path string, body object, result any) error {
	var text []byte
	if body != nil {
		text = must(json.Marshal(body))
	}
	client := http.Client{Timeout: sayTime, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Do(must(http.NewRequest(method, b.session+path, bytes.NewReader(text))))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	var answer struct{ Value json.RawMessage }
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil || response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s %s %.200s: %.400s", method, path, text, answer.Value)
	} else if result == nil {
		return nil
	}
	return json.Unmarshal(answer.Value, result)
}

func (b *Browser) call(method, path string, body object, result any) {
	b.t.Helper()
	if err := b.try(method, path, body, result); err != nil {
		b.t.Fatalf("%v", err)
	}
}

// Go loads a page.
func (b *Browser) Go(url string) {
	b.t.Helper()
	b.call("POST", "/url", object{"url": url}, nil)
}

// Run runs the body of a function in the page, and waits if it returns a promise.
func (b *Browser) Run(script string, result any) {
	b.t.Helper()
	b.call("POST", "/execute/sync", object{"script": script, "args": []any{}}, result)
}

// DevTools sends a command of Chromium's own protocol.
func (b *Browser) DevTools(command string, parameters map[string]any) {
	b.t.Helper()
	b.call("POST", "/goog/cdp/execute", object{"cmd": command, "params": parameters}, nil)
}

// find waits for an element that can be seen and holds a text.
func (b *Browser) find(selector, text string) (element map[string]string) {
	b.t.Helper()
	const script = "return [...document.querySelectorAll(arguments[0])].find((e) => e.checkVisibility() && e.innerText.includes(arguments[1]))"
	Soon(b.t, fmt.Sprintf("%s shows %q", selector, text), func() bool {
		return b.try("POST", "/execute/sync", object{"script": script, "args": []string{selector, text}}, &element) == nil && element != nil
	})
	return element
}

// pathOf is where WebDriver takes an element's commands.
func pathOf(element map[string]string) string {
	return "/element/" + element["element-6066-11e4-a52e-4f735466cecf"]
}

// Shows waits for an element that can be seen and holds a text.
func (b *Browser) Shows(selector, text string) {
	b.t.Helper()
	b.find(selector, text)
}

// Lacks waits until no such element can be seen.
func (b *Browser) Lacks(selector string) {
	b.t.Helper()
	Soon(b.t, "there is no "+selector, func() (none bool) {
		b.Run(fmt.Sprintf("return ![...document.querySelectorAll(%q)].some((e) => e.checkVisibility())", selector), &none)
		return none
	})
}

// aimScript keeps a click from any other element, and tells later whether this one had moved away.
const aimScript = `const e = arguments[0], place = () => JSON.stringify(e.getBoundingClientRect());
e.scrollIntoView({block: "nearest"});
const aimedAt = place();
let hit = false;
const guard = (click) => {
  hit ||= e.contains(click.target);
  if (!hit) click.preventDefault(), click.stopImmediatePropagation();
};
addEventListener("click", guard, true);
window.dodged = () => (removeEventListener("click", guard, true), !hit && place() !== aimedAt);`

// Click fails if anything covers the element. It aims again if a live page has moved it.
func (b *Browser) Click(selector, text string) {
	b.t.Helper()
	Soon(b.t, selector+" stands still", func() bool {
		b.t.Helper()
		element, dodged := b.find(selector, text), false
		b.call("POST", "/execute/sync", object{"script": aimScript, "args": []any{element}}, nil)
		err := b.try("POST", pathOf(element)+"/click", object{}, nil)
		if b.Run("return !!window.dodged?.()", &dodged); err != nil && !dodged {
			b.t.Fatalf("%v", err)
		}
		return !dodged
	})
}

// Fill types into a field, or gives it a file.
func (b *Browser) Fill(selector, text string) {
	b.t.Helper()
	b.call("POST", pathOf(b.find(selector, ""))+"/value", object{"text": text}, nil)
}

// Touch puts a finger on an element, and returns what lifts it.
func (b *Browser) Touch(selector string) (lift func()) {
	b.t.Helper()
	var middle object
	b.call("POST", "/execute/sync", object{
		"script": "const r = arguments[0].getBoundingClientRect(); return {x: r.x + r.width / 2, y: r.y + r.height / 2}", "args": []any{b.find(selector, "")},
	}, &middle)
	b.DevTools("Input.dispatchTouchEvent", object{"type": "touchStart", "touchPoints": []any{middle}})
	return func() { b.DevTools("Input.dispatchTouchEvent", object{"type": "touchEnd", "touchPoints": []any{}}) }
}

// Keys works the keyboard. "+a" presses a key and "-a" lets it go; "a" does both.
func (b *Browser) Keys(keys ...string) {
	b.t.Helper()
	var actions []object
	for _, key := range keys {
		name := strings.TrimLeft(key, "+-")
		value := strings.NewReplacer("Tab", "\ue004", "Enter", "\ue007", "Space", " ").Replace(name)
		if key[0] != '-' {
			actions = append(actions, object{"type": "keyDown", "value": value})
		}
		if key[0] != '+' {
			actions = append(actions, object{"type": "keyUp", "value": value})
		}
	}
	b.call("POST", "/actions", object{"actions": []object{{"type": "key", "id": "keyboard", "actions": actions}}}, nil)
}

// Hide puts a new tab in front, and returns what closes it.
func (b *Browser) Hide() (show func()) {
	b.t.Helper()
	var page string
	var tab struct{ Handle string }
	b.call("GET", "/window", nil, &page)
	b.call("POST", "/window/new", object{"type": "tab"}, &tab)
	b.call("POST", "/window", object{"handle": tab.Handle}, nil)
	return func() {
		b.call("DELETE", "/window", nil, nil)
		b.call("POST", "/window", object{"handle": page}, nil)
	}
}

// Resize sets the screen's size in CSS pixels.
func (b *Browser) Resize(width, height int) {
	b.t.Helper()
	b.DevTools("Emulation.setDeviceMetricsOverride", object{"width": width, "height": height, "screenWidth": width, "screenHeight": height, "deviceScaleFactor": 1, "mobile": width < 1100})
	time.Sleep(100 * time.Millisecond)
}

// Screenshot returns a PNG.
func (b *Browser) Screenshot() (png []byte) {
	b.t.Helper()
	b.call("GET", "/screenshot", nil, &png)
	return png
}

// Errors returns what its pages have logged since the last call: exceptions, and all
// that their policy has refused. It leaves out the statuses of requests.
func (b *Browser) Errors() (lines []string) {
	var entries []struct{ Source, Message string }
	if err := b.try("POST", "/se/log", object{"type": "browser"}, &entries); err != nil {
		return []string{err.Error()}
	}
	for _, e := range entries {
		if e.Source != "network" {
			lines = append(lines, e.Message)
		}
	}
	return lines
}
