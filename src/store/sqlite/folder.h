/* The state folder and the files in it, apart from what they hold. */
#pragma once

#include "database_file.h"

#define DRAFT_SUFFIX ".new"

/* Makes the folder, and for the owner locks it. STATUS_LOCKED when another gateway has. */
enum status folder_claim(struct database *database);
/* The store's path with a suffix; to be freed. */
char *folder_path(const struct database *database, const char *suffix);
/* 0 when there is no such file. */
uint64_t folder_file_size(const struct database *database, const char *suffix);
void folder_remove(const struct database *database, const char *suffix);
/* What root makes in the service's folder, the service must be able to write. */
void folder_give_to_owner(const struct database *database);

/* To SQLite a file that has lost all its content is a new one. Only a mark beside it tells them apart. */
bool folder_had_store(const struct database *database);
void folder_mark_store(const struct database *database);
bool folder_has_damaged_store(const struct database *database);

/* Keeps the closed store's files under a name of their own, which is appended to `aside`. With
 * `stays_in_place` the store also keeps its name, for folder_take_draft. False with errno. */
bool folder_set_aside(const struct database *database, bool stays_in_place, struct buffer *aside);
/* Puts the draft in the place of the closed store, in one step. False with errno. */
bool folder_take_draft(const struct database *database);
