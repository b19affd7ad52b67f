/* Makes a new store from one that is damaged or of an earlier format. */
#pragma once

#include "../sqlite/database_file.h"

/* A database_copier. */
enum status rebuild_copy(struct database *from, const char *draft, bool *is_whole, struct error *error);
