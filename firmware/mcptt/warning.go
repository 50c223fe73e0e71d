package mcptt

// A Warning is an MCPTT warning code (4.4.2).
type Warning int

// The warnings that the code refers to by name.
const (
	NotAllowed                   Warning = 100
	AuthorisationFailed          Warning = 101
	TooManyAffiliations          Warning = 102
	TooManyGroupCalls            Warning = 103
	NoFocus                      Warning = 104
	BroadcastSubscription        Warning = 105
	MayNotJoinChat               Warning = 106
	MayNotMakePrivateCalls       Warning = 107
	MayNotMakeChatCalls          Warning = 108
	MayNotMakePrearrangedCalls   Warning = 109
	Declined                     Warning = 110
	ProceededWithoutRequired     Warning = 111
	AbandonedWithoutRequired     Warning = 112
	NoGroupDocument              Warning = 113
	GroupDocumentUnavailable     Warning = 114
	GroupDisabled                Warning = 115
	NotAMember                   Warning = 116
	GroupIsPrearranged           Warning = 117
	GroupIsChat                  Warning = 118
	MayNotInitiate               Warning = 119
	NotAffiliated                Warning = 120
	MayNotJoin                   Warning = 121
	TooManyParticipants          Warning = 122
	SessionExists                Warning = 123
	TooManyPrivateCalls          Warning = 124
	MayNotCallAutomatic          Warning = 125
	MayNotCallManual             Warning = 126
	MayNotBeCalled               Warning = 127
	FocusAssigned                Warning = 128
	MIKEYFailed                  Warning = 136
	NoSuchCall                   Warning = 137
	MayNotSubscribe              Warning = 138
	IntegrityFailed              Warning = 139
	CannotDecrypt                Warning = 140
	UnknownUser                  Warning = 141
	NoControllingFunction        Warning = 142
	MayNotForceAnswer            Warning = 143
	MayNotCallThisUser           Warning = 144
	NoCalledParty                Warning = 145
	NoCalleeSettings             Warning = 146
	MayStartTemporary            Warning = 147
	Regrouped                    Warning = 148
	InfoPending                  Warning = 149
	InvalidCombination           Warning = 150
	MayNotAskCallBack            Warning = 151
	MayNotCancelCallBack         Warning = 152
	MayNotCallAnyOfThese         Warning = 153
	MayNotListen                 Warning = 154
	MayNotSelectGroup            Warning = 155
	MayNotCallFirstToAnswer      Warning = 156
	MayNotStartRemoteGroupCall   Warning = 157
	MayNotStartRemotePrivateCall Warning = 158
	MayNotBeCalledByThisUser     Warning = 159
	MayNotRegroup                Warning = 160
	MayNotRemoveRegroup          Warning = 161
	RequiredNotAffiliated        Warning = 162
	NoSuchGroup                  Warning = 163
	TooManyAuthorisations        Warning = 164
	RegroupIDInUse               Warning = 165
	ConstituentInEmergency       Warning = 166
	PreconfiguredGroup           Warning = 167
	AlertOnPreconfigured         Warning = 168
	RegroupInEmergency           Warning = 169
	MayNotTransfer               Warning = 170
	AliasMayNotCall              Warning = 171
	AliasMayNotBeCalled          Warning = 172
	MayNotForward                Warning = 173
	TooManyForwardings           Warning = 174
	CallForwarded                Warning = 175
	MayNotBind                   Warning = 176
	NothingToBind                Warning = 177
	BoundToAnother               Warning = 178
	NotAuthorisedWithPeer        Warning = 179
	NotAuthorisedByPeer          Warning = 180
	FloorRequired                Warning = 181
	FloorNotWanted               Warning = 182
	CodecRequired                Warning = 183
	MayNotMakeAdHocCalls         Warning = 184
	MayNotInitiateAdHoc          Warning = 185
	NoAdHocCalls                 Warning = 186
	NoAdHocParticipants          Warning = 187
	MayNotJoinAdHoc              Warning = 188
	TooManyForAdHoc              Warning = 189
)

// warnings is table 4.4.2-2 of Release 18, with the status that each goes with.
// docs/conformance.md says which statuses are our choice.
var warnings = map[Warning]struct {
	status int
	text   string
}{
	100: {403, "function not allowed due to"},
	101: {403, "service authorisation failed"},
	102: {486, "too many simultaneous affiliations"},
	103: {486, "maximum simultaneous MCPTT group calls reached"},
	104: {403, "isfocus not assigned"},
	105: {480, "subscription not allowed in a broadcast group call"},
	106: {403, "user not authorised to join chat group"},
	107: {403, "user not authorised to make private calls"},
	108: {403, "user not authorised to make chat group calls"},
	109: {403, "user not authorised to make prearranged group calls"},
	110: {480, "user declined the call invitation"},
	111: {200, "group call proceeded without all required group members"},
	112: {480, "group call abandoned due to required group members not part of the group session"},
	113: {404, "group document does not exist"},
	114: {503, "unable to retrieve group document"},
	115: {403, "group is disabled"},
	116: {403, "user is not part of the MCPTT group"},
	117: {404, "the group identity indicated in the request is a prearranged group"},
	118: {404, "the group identity indicated in the request is a chat group"},
	119: {403, "user is not authorised to initiate the group call"},
	120: {403, "user is not affiliated to this group"},
	121: {403, "user is not authorised to join the group call"},
	122: {486, "too many participants"},
	123: {200, "MCPTT session already exists"},
	124: {486, "maximum number of private calls reached"},
	125: {403, "user not authorised to make private call with automatic commencement"},
	126: {403, "user not authorised to make private call with manual commencement"},
	127: {403, "user not authorised to be called in private call"},
	128: {403, "isfocus already assigned"},
	136: {488, "authentication of the MIKEY-SAKKE I_MESSAGE failed"},
	137: {404, "the indicated group call does not exist"},
	138: {403, "subscription of conference events not allowed"},
	139: {403, "integrity protection check failed"},
	140: {403, "unable to decrypt XML content"},
	141: {404, "user unknown to the participating function"},
	142: {404, "unable to determine the controlling function"},
	143: {403, "not authorised to force auto answer"},
	144: {403, "user not authorised to call this particular user"},
	145: {403, "unable to determine called party"},
	146: {480, "T-PF unable to determine the service settings for the called user"},
	147: {200, "user is authorized to initiate a temporary group call"},
	148: {403, "group is regrouped"},
	149: {200, "SIP INFO request pending"},
	150: {403, "invalid combinations of data received in MIME body"},
	151: {403, "user not authorised to make a private call call-back request"},
	152: {403, "user not authorised to make a private call call-back cancel request"},
	153: {403, "user not authorised to call any of the users requested in the first-to-answer call"},
	154: {403, "user not authorised to make ambient listening call"},
	155: {403, "user not authorised to change user's selected group"},
	156: {403, "user not authorised to originate a first-to-answer call"},
	157: {403, "user not authorised to request a remotely initiated group call"},
	158: {403, "user not authorised to request a remotely initiated private call"},
	159: {403, "user not authorised to be called by this originating user"},
	160: {403, "user not authorised to request creation of a regroup"},
	161: {403, "user not authorised to request removal of a regroup"},
	162: {480, "group call abandoned due to required group members not affiliated"},
	163: {404, "the group identity indicated in the request does not exist"},
	164: {486, "maximum number of service authorizations reached"},
	165: {403, "group ID for regroup already in use"},
	166: {403, "constituent group is in an emergency call state"},
	167: {403, "call is not allowed on the preconfigured group"},
	168: {403, "alert is not allowed on the preconfigured group"},
	169: {403, "user is not authorised to remove regroup in an emergency state"},
	170: {403, "user not authorised to make a private call transfer request"},
	171: {403, "functional alias not allowed to call this particular functional alias"},
	172: {403, "functional alias not allowed to be called from this functional alias"},
	173: {403, "user not authorised to make a private call forwarding request"},
	174: {403, "maximum number of allowed forwardings exceeded"},
	175: {480, "call is forwarded"},
	176: {403, "user not authorized to request for binding/unbinding of a functional alias with the MCPTT group(s) for the MCPTT user"},
	177: {403, "unable to determine target functional alias or group for creating/removing a binding information for the MCPTT user"},
	178: {403, "MCPTT group binding already exists with other functional alias for the MCPTT user"},
	179: {403, "service not authorized with the interconnected system"},
	180: {403, "service not authorized by the interconnected system"},
	181: {488, "called user requires to use floor control"},
	182: {488, "called user requires to not use floor control"},
	183: {488, "MCPTT codec required"},
	184: {403, "user not authorised to make adhoc group calls"},
	185: {403, "user not authorised to initiate the adhoc group call"},
	186: {403, "the MCPTT system do not support adhoc group call"},
	187: {403, "cant determine the adhoc group participants"},
	188: {403, "user is not allowed to participate in adhoc group call"},
	189: {403, "maximum number of allowed adhoc group participants exceeded"},
}
