/* Which of an archive's records an address asks for. */
#pragma once

#include "download.h"
#include "pages/view.h"

/* Reads `from`, `to` and `billing` into the stamps that are `wanted`. `name` says the range in the name of a
 * file, with a dot before it; it is "" for the whole archive. */
bool archive_range_choose(const struct view *view, struct download_request *wanted, const char **name);
