/* Keeps the breakers sorted by suspect. */
#include "table.h"

#include <stdlib.h>
#include <string.h>

int suspect_compare(struct suspect a, struct suspect b)
{
    int order = strcmp(a.device, b.device);
    order = order ? order : (int)a.kind - (int)b.kind;
    order = order ? order : (int)a.scale - (int)b.scale;
    return order ? order : strcmp(a.name, b.name);
}

size_t table_place(const struct breakers *breakers, struct suspect suspect)
{
    size_t low = 0;
    for (size_t high = breakers->count; low < high;) {
        const size_t middle = (low + high) / 2;
        if (suspect_compare(breakers->items[middle]->suspect, suspect) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct breaker *table_find(const struct breakers *breakers, struct suspect suspect)
{
    const size_t place = table_place(breakers, suspect);
    return place < breakers->count && suspect_compare(breakers->items[place]->suspect, suspect) == 0
               ? breakers->items[place]
               : NULL;
}

struct breaker *table_find_or_add(struct breakers *breakers, struct suspect suspect)
{
    struct breaker *breaker = table_find(breakers, suspect);
    if (breaker)
        return breaker;
    const size_t place = table_place(breakers, suspect);
    breaker = memory_zeroed(1, sizeof *breaker);
    breaker->suspect = (struct suspect){memory_string(suspect.device), suspect.kind,
                                        memory_string(suspect.name), suspect.scale};
    breakers->items = memory_resize(breakers->items, breakers->count + 1, sizeof(struct breaker *));
    memmove(breakers->items + place + 1, breakers->items + place,
            (breakers->count++ - place) * sizeof(struct breaker *));
    breakers->items[place] = breaker;
    return breaker;
}

void table_discard(struct breakers *breakers, struct breaker *breaker)
{
    const size_t place = table_place(breakers, breaker->suspect);
    memmove(breakers->items + place, breakers->items + place + 1,
            (--breakers->count - place) * sizeof(struct breaker *));
    if (breakers->last_refused == breaker)
        breakers->last_refused = NULL;
    free((void *)breaker->suspect.device);
    free((void *)breaker->suspect.name);
    free(breaker->reason);
    free(breaker);
}

void breakers_free(struct breakers *breakers)
{
    while (breakers->count > 0)
        table_discard(breakers, breakers->items[breakers->count - 1]);
    free(breakers->items);
    *breakers = (struct breakers){.pauses_cut = true};
}
