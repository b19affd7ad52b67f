/* Reads loose records as the statement reads stored ones. */
#include "heat2mqtt/report/excerpt.h"

#include "sample.h"

#include <stdlib.h>
#include <string.h>

void excerpt_make(const struct excerpt_request *request, struct excerpt *excerpt)
{
    struct series *series = &excerpt->series;
    const struct past_meter meter = {.device.meter = {.model = request->model, .zone = request->zone}};
    const struct sampling sampling = {.meter = &meter,
                                      .system = request->system,
                                      .archive = request->archive,
                                      .ignored_until = INT64_MIN,
                                      .energy_unit = SYMBOL_GJ,
                                      .series = series};
    struct sample_list list;
    *excerpt = (struct excerpt){0};
    samples_take(request->records, request->count, &sampling, &list);
    series->rows = memory_zeroed(list.count + 1, sizeof *series->rows);
    excerpt->counters = memory_zeroed(list.count + 1, sizeof *excerpt->counters);
    series->count = series->filled = list.count;
    memcpy(series->has, list.has, sizeof series->has);
    for (size_t i = 0; i < list.count; i++) {
        series->rows[i] = list.items[i].interval;
        memcpy(excerpt->counters[i], list.items[i].counters, sizeof *excerpt->counters);
    }
    samples_free(&list);
}

void excerpt_free(struct excerpt *excerpt)
{
    series_free(&excerpt->series);
    free(excerpt->counters);
    excerpt->counters = NULL;
}
