package controlling

import (
	"crypto/rand"
	"regexp"
	"strings"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
)

// AdHoc is whom an ad hoc call is for, once its rights and criteria are checked.
type AdHoc struct {
	Users   []string
	Devices []Client
}

// AdHocPrefix starts the name of an ad hoc group whose identity is ours to make.
const AdHocPrefix = "adhoc-"

var plainName = regexp.MustCompile(`^[\w.+~-]{1,64}$`)

// meeting makes the group of an ad hoc call: steps 10 and 13 of 17.4.2.2. The caller holds f.mu.
func (f *Function) meeting(r Request) *document.Group {
	set, id := f.documents, r.Info.RequestURI
	if !plainName.MatchString(mcptt.Name(id, set.Domain)) || set.Groups[id] != nil || set.Profiles[id] != nil || f.calls[id] != nil || id == mcptt.PSI(set.Domain) {
		id = mcptt.ID(AdHocPrefix+strings.ToLower(rand.Text()[:8]), set.Domain)
	}
	settings := document.GroupSettings{ID: id, Prearranged: true, HangTime: set.Service.AdHoc.HangTime, MaxDuration: set.Service.AdHoc.MaxDuration}
	for _, user := range append([]string{r.Client.User()}, r.AdHoc.Users...) {
		if p := set.Profile(user); p != nil {
			settings.Members = append(settings.Members, document.Member{ID: user, Priority: p.Priority})
		}
	}
	return document.Meeting(settings)
}

func (s *seat) EndForAll() {
	s.post(func(c *call) {
		if c.adHoc != nil && s.client.User() == c.caller {
			c.end("its caller has ended it", nil)
		}
	})
}
