/* What the store keeps of a configuration, so that statements do not need it. When loading, each fills in
 * only its own part. The names and the numbers of enumerations are part of the store's format. */
#pragma once

#include "codec.h"

#include "heat2mqtt/config/site.h"

/* Its names and its map of heat, and the archives that the map names. Returns what was loaded, or `model`.
 * When loading, `model` is the device's present one or NULL; it lends a Russian title that was not noted. */
const struct model *describe_model(const struct codec *codec, const struct model *model);
/* The zone, the systems and the limits. */
void describe_setup(const struct codec *codec, struct device_config *device);
/* The device's name, and its `statement` group. */
void describe_head(const struct codec *codec, struct device_config *device);
void describe_system(const struct codec *codec, struct heat_system *system);
void describe_zone(const struct codec *codec, const struct zone **zone);
