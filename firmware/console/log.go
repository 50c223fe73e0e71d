package console

import (
	"bytes"
	"errors"
	"net/http"
	"strconv"
	"time"

	"keyup/firmware/incident"
	"keyup/firmware/monitor"
	"keyup/hal/sound"
	"keyup/media/amrwb"
)

// transferTime is for a whole log or a long recording, over a poor link.
const transferTime = 10 * time.Minute

// number reads a parameter, which is zero if absent. It keeps the first fault in err.
func (x exchange) number(name string, least, most int64, err *error) int64 {
	text := x.URL.Query().Get(name)
	n, bad := strconv.ParseInt(text, 10, 64)
	if text != "" && (bad != nil || n < least || n > most) && *err == nil {
		*err = refuse(http.StatusBadRequest, "%s must be a whole number from %d to %d", name, least, most)
	}
	return n
}

func (x exchange) allowTransfer() {
	control, deadline := http.NewResponseController(x.ResponseWriter), time.Now().Add(transferTime)
	_, _ = control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline)
}

func (c *Console) getLog(x exchange) (err error) {
	const most = 1 << 53
	q := incident.Query{
		Before: uint64(x.number("before", 0, most, &err)), After: uint64(x.number("after", 0, most, &err)), Limit: int(x.number("limit", 1, incident.MaxEntries, &err)),
	}
	if err != nil {
		return err
	}
	for _, kind := range x.URL.Query()["kind"] {
		q.Kinds = append(q.Kinds, incident.Kind(kind))
	}
	if to := x.URL.Query().Get("to"); to != "" {
		q.To = func(id string) bool { return id == to }
	}
	type worded struct {
		incident.Entry
		Message string `json:"message"`
	}
	page := struct {
		Entries []worded `json:"entries"`
		Fault   string   `json:"fault,omitempty"`
	}{Entries: []worded{}}
	entries, err := c.Incidents.Entries(q)
	if err != nil {
		page.Fault = "some of the log cannot be read: " + err.Error()
	}
	for _, e := range entries {
		page.Entries = append(page.Entries, worded{e, e.Message()})
	}
	return x.reply(page)
}

func (c *Console) getICS309(x exchange) (err error) {
	east := x.number("utc-offset", -14*60, 14*60, &err)
	if err != nil {
		return err
	}
	set := c.Library.Current()
	x.allowTransfer()
	x.set("Content-Type", "text/csv; charset=utf-8")
	x.set("Content-Disposition", `attachment; filename="ics-309.csv"`)
	_ = c.Incidents.WriteICS309(x.ResponseWriter, incident.Form{ // what cannot be read is marked in the form
		Incident: x.URL.Query().Get("incident"), Station: set.Domain, Operator: monitor.Party(set, x.User).String(), Zone: time.FixedZone("", int(east)*60),
	})
	return nil
}

// getSound gives WAV, since no browser plays AMR-WB. Safari asks for it in ranges.
func (c *Console) getSound(x exchange) error {
	number, _ := strconv.ParseUint(x.PathValue("number"), 10, 64)
	_, frames, err := c.Incidents.Sound(number)
	if errors.Is(err, incident.ErrNoSound) {
		return problem{http.StatusNotFound, err}
	} else if err != nil {
		return err
	}
	x.allowTransfer()
	x.set("Content-Type", "audio/wav")
	http.ServeContent(x.ResponseWriter, x.Request, "", time.Time{}, bytes.NewReader(sound.Clip{Rate: amrwb.SampleRate, Samples: amrwb.DecodeAll(frames)}.WAV()))
	return nil
}
