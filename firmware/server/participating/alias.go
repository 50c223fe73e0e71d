package participating

import (
	"cmp"
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/alias"
)

// aliasing is what a user's last PUBLISH of functional aliases has left to be told.
type aliasing struct {
	clientID, publishID string
	possible            []string // by take-over
}

// activate is 9A.2.2.2.3. The watchers are told after the response.
func (c *client) activate(a *mcptt.Aliases) error {
	if c.link != nil {
		return mcptt.NotAuthorisedByPeer.Refusal()
	} else if a.User != "" && a.User != c.user.id {
		return mcptt.NotAllowedBy("user authorisation")
	}
	var wanted []string
	for _, each := range a.Activations {
		wanted = append(wanted, each.Alias)
	}
	possible, refusal := c.function.aliases.Choose(c.user.id, wanted, a.TakeOver)
	if refusal != nil {
		return refusal
	}
	c.user.aliasing = aliasing{cmp.Or(a.ClientID, c.id), a.PublishID, possible}
	c.function.AliasChanged(alias.Change{User: c.user.id})
	return nil
}

// AliasChanged tells the user's watchers. It may be called from any goroutine.
func (f *Function) AliasChanged(c alias.Change) {
	f.loop.Post(func() {
		if u := f.users[c.User]; u != nil {
			u.aliasing.possible = slices.DeleteFunc(u.aliasing.possible, func(id string) bool { return id == c.Alias })
			u.notify(aliasEvent)
		}
	})
}

// activations is the body of a NOTIFY (9A.2.2.2.5).
func (f *Function) activations(u *user) []byte {
	a := mcptt.Aliases{User: u.id, ClientID: cmp.Or(u.aliasing.clientID, u.id), PublishID: u.aliasing.publishID}
	for _, id := range f.aliases.Held(u.id) {
		a.Activations = append(a.Activations, mcptt.Activation{Alias: id, Status: mcptt.Activated})
	}
	for _, id := range u.aliasing.possible {
		a.Activations = append(a.Activations, mcptt.Activation{Alias: id, Status: mcptt.TakeOverPossible})
	}
	return a.Marshal()
}

// bind is 9A.4.2.2.2.
func (c *client) bind(r *dialog.Request, info mcptt.Info) error {
	groups, _ := listIn(r.Content) // without which it is 177
	id := map[mcptt.Flag]string{mcptt.True: info.BindAlias, mcptt.False: info.UnbindAlias}[info.Binding]
	if refusal := c.function.aliases.Bind(c.user.id, id, groups, info.Binding == mcptt.True); refusal != nil {
		return refusal
	}
	r.Respond(200, dialog.Content{})
	return nil
}

// holders are those of an alias who can be called: logged on, and not the caller.
func (f *Function) holders(id, caller string) []string {
	users, _ := f.aliases.Holders(id)
	return slices.DeleteFunc(users, func(user string) bool { return user == caller || len(f.devicesOf(user)) == 0 })
}

// resolve is the user that an ID stands for: itself, unless it is an alias. With no holder it is "".
func (f *Function) resolve(id, caller string) string {
	if f.documents.Alias(id) == nil {
		return id
	}
	return append(f.holders(id, caller), "")[0]
}

// mayCallAlias holds a call from one alias to another to the lists of both. An alias that takes
// calls only from some takes none from a user without one.
func (f *Function) mayCallAlias(caller, as, callee, called string) error {
	mayCall, calledBy := f.documents.LimitsOf(caller, as).MayCall, f.documents.LimitsOf(callee, called).CalledBy
	switch {
	case called == "":
	case mayCall != nil && !slices.Contains(mayCall, called):
		return mcptt.AliasMayNotCall.Refusal()
	case calledBy != nil && !slices.Contains(calledBy, as):
		return mcptt.AliasMayNotBeCalled.Refusal()
	}
	return nil
}
