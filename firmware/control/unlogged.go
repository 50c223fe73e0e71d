package control

import (
	"encoding/json"
	"slices"

	"keyup/firmware/incident"
	"keyup/storage"
)

// Changes to a stopped node wait in its database. A command leaves the incident log
// alone: it may be root's, and the node could not add to a file of root's.
const unloggedKey, maxUnlogged = "unlogged", 1000

func unlogged(store *storage.Store) (entries []incident.Entry) {
	_ = json.Unmarshal(store.Records()[unloggedKey], &entries) // there may be none
	return entries
}

func keepUnlogged(store *storage.Store, more []incident.Entry) {
	entries := slices.Concat(unlogged(store), more)
	text, _ := json.Marshal(entries[max(0, len(entries)-maxUnlogged):]) // of text and times alone
	store.Keep(storage.Records{unloggedKey: text})
}

// LogMissed adds the changes that were made while the node was stopped.
func LogMissed(store *storage.Store, log *incident.Log) {
	entries := unlogged(store)
	for _, e := range entries {
		log.Add(e)
	}
	if entries != nil {
		store.Keep(storage.Records{unloggedKey: nil})
	}
}
