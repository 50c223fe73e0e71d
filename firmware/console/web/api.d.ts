// What the pages use of docs/openapi.yaml.

type Ability = "talk" | "watch" | "cut-off" | "cancel" | "regroup" | "assign" | "edit" | "maintain";
interface Party { id: string; name?: string }
interface Me { user: Party; abilities: Ability[] }

interface Place { latitude: number; longitude: number }

interface Alarm {
  number: number;
  kind: "emergency" | "alert" | "peril";
  group: Party;
  user: Party;
  position?: Place;
  since: string;
  restored?: boolean;
  acknowledged_by?: Party;
  own?: boolean;
}

interface BoardGroup extends Party {
  talkers: (Party & { alias?: Party })[];
  queue: Party[];
  present: Party[];
  present_count: number;
  member_count: number;
  recorded?: boolean;
  protected?: boolean;
  open_to?: string[];
  disabled?: boolean;
  patch?: string;
}

interface Patch extends Party { groups: Party[]; apart: string[] }
interface Links {
  key: string;
  peers: { domain: string; key?: string; up: boolean; problem?: string; groups: Party[] }[];
  found: { domain: string; key: string; sip: string }[];
  search_seconds_left: number;
  fault?: string;
}

interface Health {
  ready: boolean;
  faults: string[];
  clients: number;
  calls: number;
  memory_bytes: number;
  panel?: { ready: boolean; faults?: string[] };
  system?: { version: string; update?: string };
}

interface Board {
  now: string;
  domain: string;
  groups: BoardGroup[];
  more_groups?: number;
  patches: Patch[];
  alarms: Alarm[];
  last_entry: number;
  health?: Health;
}

interface Fix extends Place { age_seconds: number }
interface Person extends Party { online: boolean; position?: Fix; alert_areas?: string[]; groups: Party[] }
interface Alias extends Party { max_holders?: number; users: Party[]; holders: Party[]; groups: Party[] }
interface Area { name: string; alert?: boolean; corners?: Place[]; centre?: Place; radius?: number; from?: number; angle?: number }
interface Crew { vehicle?: Fix; people: Person[]; more_people?: number; aliases: Alias[]; areas: Area[]; may_listen?: boolean }

interface Entry { number: number; time: string; kind: string; from?: Party; to?: Party; message: string; milliseconds?: number; sound?: boolean }
interface Pass { id: string; user: Party; kind: "code" | "joined" | "log-in" | "handset"; address?: string; seconds_left?: number; own?: boolean }
interface Invitation { id: string; code: string; link: string; seconds_left: number; qr_png: string }
interface Authority { subject: string; fingerprint: string; agency?: { subject: string; names: string[]; not_after: string } }
interface Outcome { changes: string[]; notes?: string[]; secrets?: Record<string, string> }

/** A user or a group, with the keys of the plan file. */
interface PlanEntry extends Party { members?: string[]; [key: string]: unknown }
interface PlanPeer { domain: string; key?: string; groups?: string[] }
interface Plan { domain: string; users?: PlanEntry[]; groups?: PlanEntry[]; peers?: PlanPeer[] }

interface StationGroup extends Party { talker?: Party; alias?: Party; problem?: string }
interface Key { press: number; floor: "idle" | "asking" | "queued" | "granted" | "refused"; place?: number; why?: string }
interface StationState {
  type: "state";
  user: Party;
  online: boolean;
  sound: boolean;
  selected?: string;
  key: Key;
  groups: StationGroup[];
  private?: StationGroup;
  ad_hoc?: boolean;
  ambient?: boolean;
  setup?: "calling" | "ringing";
  call_failed?: string;
  aliases?: Party[];
  call_backs?: Party[];
  in_alert_area?: boolean;
  news?: { number: number; text: string; failed?: boolean };
  alarms: Alarm[];
  pending: boolean;
  forbidden?: string;
}
interface StationAnswer { type: "answer"; sdp?: string; why?: string }

/** Debian's TypeScript predates these. */
interface Navigator { readonly wakeLock: WakeLock; readonly userActivation: UserActivation }
interface UserActivation { readonly hasBeenActive: boolean }
interface WakeLock { request(type?: "screen"): Promise<unknown> }
