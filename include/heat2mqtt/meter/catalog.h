/* The built-in models, and those of a site's models_dir, which add to them or replace them. */
#pragma once

#include "heat2mqtt/model/model.h"

struct catalog;

/* `models_dir` may be NULL. Every file in it is checked now; built-in models load when first asked for. */
struct catalog *catalog_open(const char *models_dir, struct error *error);
void catalog_free(struct catalog *catalog);

/* Reads one model, taking the file over; a NULL file gives NULL. */
struct model *catalog_load(struct cfgfile *file, struct error *error);

size_t catalog_count(const struct catalog *catalog);
const char *catalog_name(const struct catalog *catalog, size_t index);
/* Case and dashes do not matter. The error for an unknown name lists the known ones. */
const struct model *catalog_find(struct catalog *catalog, const char *name, struct error *error);
/* One of the catalog's models, as it would be if its file stated this `order`. */
const struct model *catalog_in_order(struct catalog *catalog, const struct model *model,
                                     enum byte_order order, struct error *error);
