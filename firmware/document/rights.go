package document

import (
	"maps"
	"slices"
	"strings"

	"keyup/firmware/mcptt"
)

// A Right is one of a profile's actions (TS 24.484 8.3.2.7), without "allow-".
type Right string

// The rights that the code refers to by name.
const (
	OverrideTransmission Right = "override-of-transmission"
	RevokeTransmit       Right = "revoke-transmit"
	AffiliatedGroups     Right = "request-affiliated-groups"
	NonAcknowledgedUsers Right = "to-receive-non-acknowledged-users-information"

	PrivateCalls       Right = "private-call"
	CallAnyUser        Right = "private-call-to-any-user"
	BeCalled           Right = "private-call-participation"
	BeCalledByAnyUser  Right = "to-receive-private-call-from-any-user"
	ManualCommencement Right = "manual-commencement"
	AutoCommencement   Right = "automatic-commencement"
	ForceAnswer        Right = "force-auto-answer"

	FirstToAnswerCalls Right = "request-first-to-answer-call"
	AskCallBack        Right = "request-private-call-call-back"
	CancelCallBack     Right = "cancel-private-call-call-back"
	Transfer           Right = "call-transfer"
	TransferToAnyUser  Right = "call-transfer-to-any-user"
	Forward            Right = "call-forwarding"
	ForwardByHand      Right = "call-forward-manual-input"
	Listen             Right = "request-remote-initiated-ambient-listening"
	BeListenedTo       Right = "request-locally-initiated-ambient-listening"

	RemotePrivateCalls   Right = "request-remote-init-private-call"
	RemoteGroupCalls     Right = "request-remote-init-group-call"
	AffiliateOthers      Right = "request-to-affiliate-other-users"
	RecommendAffiliation Right = "recommend-to-affiliate-other-users"

	QueryAliases  Right = "query-functional-alias-other-user"
	TakeOverAlias Right = "takeover-functional-alias-other-user"
	BindAlias     Right = "functional-alias-binding-with-group"

	EmergencyGroupCalls    Right = "emergency-group-call"
	EmergencyPrivateCalls  Right = "emergency-private-call"
	ImminentPerilCalls     Right = "imminent-peril-call"
	RaiseAlert             Right = "activate-emergency-alert"
	CancelAlert            Right = "cancel-emergency-alert"
	CancelGroupEmergency   Right = "cancel-group-emergency"
	CancelPrivateEmergency Right = "cancel-private-emergency-call"
	CancelImminentPeril    Right = "cancel-imminent-peril"

	Regroup             Right = "regroup"
	AdHocCalls          Right = "adhoc-group-call"
	JoinAdHocCalls      Right = "adhoc-group-call-participation"
	EmergencyAdHocCalls Right = "emergency-adhoc-group-call"
	PerilAdHocCalls     Right = "imminent-peril-adhoc-group-call"

	// The standard has no element for these.
	PrearrangedCalls Right = "prearranged-group-call"
	ChatCalls        Right = "chat-group-call"
	ReadDocuments    Right = "read-documents"
	WriteDocuments   Right = "write-documents"
	Dispatch         Right = "dispatch"
	SelectForAnyUser Right = "change-selected-group"
	ExtendedFloor    Right = "extended-floor-fields"
)

// Commander is the role with the rights to act on others.
const Commander = "commander"

type place int

const (
	inActions place = iota
	inAnyExt
	inKeyup
)

type holders int

const (
	nobody holders = iota
	commanders
	everybody
)

type rightInfo struct {
	place   place
	holders holders // by default
}

var rights = func() map[Right]rightInfo {
	all := map[Right]rightInfo{}
	for info, names := range map[rightInfo]string{
		{inActions, everybody}: `private-call private-call-to-any-user private-call-participation manual-commencement
			automatic-commencement emergency-group-call emergency-private-call cancel-private-emergency-call
			imminent-peril-call activate-emergency-alert cancel-emergency-alert override-of-transmission`,
		{inActions, commanders}: `force-auto-answer cancel-group-emergency cancel-imminent-peril imminent-peril-change
			request-affiliated-groups request-to-affiliate-other-users recommend-to-affiliate-other-users regroup revoke-transmit`,
		{inActions, nobody}: `failure-restriction private-call-media-protection private-call-floor-control-protection
			create-group-broadcast-group create-user-broadcast-group listen-both-overriding-and-overridden
			transmit-during-override presence-status request-presence query-availability-for-private-calls
			enable-disable-user enable-disable-UE create-delete-user-alias offnetwork manual-off-network-switch
			off-network-group-call-change-to-emergency`,
		{inAnyExt, everybody}: `request-private-call-call-back cancel-private-call-call-back request-first-to-answer-call
			to-receive-private-call-from-any-user adhoc-group-call adhoc-group-call-participation emergency-adhoc-group-call
			imminent-peril-adhoc-group-call to-receive-non-acknowledged-users-information
			takeover-functional-alias-other-user functional-alias-binding-with-group`,
		{inAnyExt, commanders}: `request-remote-init-private-call request-remote-init-group-call
			call-transfer call-transfer-to-any-user call-forwarding call-forward-manual-input query-functional-alias-other-user`,
		{inAnyExt, nobody}: `request-remote-initiated-ambient-listening request-locally-initiated-ambient-listening
			to-modify-adhoc-group-call-participants-info to-recv-adhoc-group-call-participants-info location-info-when-talking`,
		{inKeyup, everybody}:  `prearranged-group-call chat-group-call extended-floor-fields`,
		{inKeyup, commanders}: `read-documents write-documents dispatch change-selected-group`,
	} {
		for name := range strings.FieldsSeq(names) {
			all[Right(name)] = info
		}
	}
	return all
}()

// AllRights lists the rights by name.
func AllRights() []Right { return slices.Sorted(maps.Keys(rights)) }

// HeldBy reports whether users of a role have the right unless it is denied.
func (r Right) HeldBy(role string) bool {
	return rights[r].holders == everybody || rights[r].holders == commanders && role == Commander
}

// AmbientRight is the one that the caller needs for a type of ambient listening, or else one that nobody has.
func AmbientRight(ambientType string) Right {
	return map[string]Right{mcptt.RemoteInit: Listen, mcptt.LocalInit: BeListenedTo}[ambientType]
}
