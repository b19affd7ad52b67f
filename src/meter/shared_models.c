/* One copy of an adapted model for all the units that it fits: a TVK's takes a third of a megabyte. */
#include "meter_private.h"

#include <pthread.h>
#include <stdlib.h>

/* Each user keeps `source` alive, so an entry never outlives the strings that it borrows. */
struct entry {
    struct entry *next;
    const struct model *source;
    uint64_t hash;
    struct model *model;
    size_t users;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct entry *entries;

struct model *shared_model_take(const struct model *source, struct model *copy)
{
    const uint64_t hash = model_hash(copy);
    pthread_mutex_lock(&lock);
    struct entry *entry = entries;
    while (entry && (entry->source != source || entry->hash != hash))
        entry = entry->next;
    if (entry) {
        model_free(copy);
    } else {
        entry = memory_copy(&(struct entry){entries, source, hash, copy, 0}, sizeof *entry);
        entries = entry;
    }
    entry->users++;
    struct model *model = entry->model;
    pthread_mutex_unlock(&lock);
    return model;
}

void shared_model_release(struct model *model)
{
    if (!model)
        return;
    pthread_mutex_lock(&lock);
    struct entry **link = &entries;
    while (*link && (*link)->model != model)
        link = &(*link)->next;
    struct entry *entry = *link;
    const bool is_last = !entry || --entry->users == 0;
    if (entry && is_last) {
        *link = entry->next;
        free(entry);
    }
    pthread_mutex_unlock(&lock);
    if (is_last)
        model_free(model);
}
