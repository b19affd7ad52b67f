/* Each type of finding in a few words, for a list of many statements. */
#include "findings.h"

#include <string.h>

bool finding_is_first_of_type(uint32_t found, enum statement_finding finding)
{
    for (enum statement_finding earlier = 0; found >> finding & 1 && earlier < finding; earlier++) {
        if (found >> earlier & 1 && strcmp(finding_type(earlier), finding_type(finding)) == 0)
            return false;
    }
    return found >> finding & 1;
}

const char *finding_title(enum statement_finding finding, enum language language)
{
    static const char *const titles[FINDINGS][2] = {
        [FINDING_MISSING] = {"missing records", "пропуски в архиве"},
        [FINDING_NO_OPENING] = {"missing records", "пропуски в архиве"},
        [FINDING_NO_VALUE] = {"missing values", "нет значений"},
        [FINDING_WRAPPED] = {"counter wrapped", "переполнение счётчика"},
        [FINDING_RESET] = {"counter reset", "сброс счётчиков"},
        [FINDING_TIME_RESET] = {"counter of time reset", "сброс счётчика времени"},
        [FINDING_METER_REPLACED] = {"meter replaced", "замена прибора"},
        [FINDING_OTHER_METER] = {"another meter's records", "записи другого прибора"},
        [FINDING_UNIT_CHANGED] = {"unit changed", "смена единицы тепла"},
        [FINDING_REPEATED] = {"repeated stamp", "повтор метки времени"},
        [FINDING_SHIFTED] = {"shifted stamp", "сдвиг метки времени"},
        [FINDING_METER_FAULT] = {"meter fault", "нештатная ситуация"},
        [FINDING_POWER] = {"power lost or battery low", "нет питания или разряд батареи"},
        [FINDING_LOW_FLOW] = {"low flow", "расход ниже минимума"},
        [FINDING_HIGH_FLOW] = {"high flow", "расход выше максимума"},
        [FINDING_ZERO_FLOW] = {"no flow in one pipe", "нет расхода в одном трубопроводе"},
        [FINDING_SHORT_TIME] = {"short running time", "неполная наработка"},
        [FINDING_NEGATIVE_ENERGY] = {"negative heat", "отрицательное тепло"},
        [FINDING_MASS_IMBALANCE] = {"mass imbalance", "небаланс масс"},
        [FINDING_SMALL_DT] = {"small temperature difference", "малая разность температур"},
        [FINDING_RETURN_TEMPERATURE] = {"return too hot", "перегрев обратки"},
        [FINDING_TOTALS_MISMATCH] = {"rows differ from the counters", "сумма не равна разности показаний"},
        [FINDING_DAMAGED] = {"damaged record", "повреждённая запись"},
        [FINDING_DIFFERS_FROM_ISSUED] = {"differs from the issued revision",
                                         "отличается от выданной редакции"},
        [FINDING_UNKNOWN_UNIT] = {"unknown unit", "неизвестная единица"},
        [FINDING_HEAT_MISMATCH] = {"heat does not fit the water", "тепло не сходится с расходом"},
    };
    return titles[finding][language];
}
