package controlling

import (
	"maps"
	"slices"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
)

// protects reports whether a request's call is protected, or is going to be. The caller holds f.mu.
func (f *Function) protects(group *document.Group, r Request) bool {
	switch c := f.calls[group.ID]; {
	case c != nil && c.adHoc != nil:
		return c.protected
	case r.Private != nil && r.Private.Info.SessionType == mcptt.FirstToAnswer:
		return r.Offer.Secure
	case r.Private != nil:
		return r.Offer.Key != nil
	case r.AdHoc != nil:
		return r.Info.EndToEnd == mcptt.True || f.documents.Protected
	}
	return f.documents.Protects(group)
}

// mayProtect holds a request to what its call is. The caller holds f.mu.
func (f *Function) mayProtect(group *document.Group, r Request) *mcptt.Refusal {
	switch protected := f.protects(group, r); {
	case !protected && f.documents.Protected:
		return mcptt.Refuse(488, "this node takes no private call without a key")
	case protected && r.Client.FloorKey() == nil:
		return mcptt.NotAllowedBy("local policy: the call is protected, and this client has sent no key")
	case protected && r.AdHoc != nil && lender(f.documents, group) == "":
		return mcptt.NotAllowedBy("local policy: no protected, preconfigured group has all who are called")
	default:
		return suits(protected, r.Offer, r.Trunk != nil)
	}
}

// suits checks an offer. That of a pre-established session has been answered already.
func suits(protected bool, offer mcptt.Media, settled bool) (refusal *mcptt.Refusal) {
	switch {
	case protected && settled:
		refusal = offer.Settled()
	case protected:
		_, refusal = offer.Protected()
	case offer.Secure && !settled:
		refusal = mcptt.Refuse(488, "the call is not protected, so speech must be plain RTP/AVP")
	}
	return refusal
}

// lender is step 11 of 17.4.2.2: the smallest preconfigured group whose key all in an ad hoc
// call can have.
func lender(set *document.Set, call *document.Group) (found string) {
	for _, id := range slices.Sorted(maps.Keys(set.Groups)) {
		g := set.Groups[id]
		if g.PreconfiguredOnly && set.Protects(g) && (found == "" || len(g.Members) < len(set.Groups[found].Members)) &&
			!slices.ContainsFunc(call.Members, func(m document.Member) bool { return g.Member(m.ID) == nil }) {
			found = id
		}
	}
	return found
}
