/* Events about delivery, which go to one destination alone. */
#pragma once

#include "../sending/scope.h"

const char *notices_kind_name(enum queue_kind kind);
/* Returns the event, for the caller to free, if the store refuses it; otherwise NULL. */
struct queue_entry *notices_report_parked(const struct delivery_scope *scope, const struct queue_entry *entry,
                                          const char *refusal);
enum status notices_report_gaps(const struct delivery_scope *scope);
