#include "mailbox.h"

#include "heat2mqtt/util/clock.h"

void mailbox_init(struct mailbox *mailbox)
{
    pthread_mutex_init(&mailbox->lock, NULL);
    clock_cond_init(&mailbox->cond);
}

void mailbox_destroy(struct mailbox *mailbox)
{
    pthread_cond_destroy(&mailbox->cond);
    pthread_mutex_destroy(&mailbox->lock);
}

void mailbox_lock(struct mailbox *mailbox)
{
    pthread_mutex_lock(&mailbox->lock);
}

void mailbox_unlock(struct mailbox *mailbox, bool wake)
{
    if (wake && !mailbox->woken) {
        mailbox->woken = true;
        pthread_cond_signal(&mailbox->cond);
    }
    pthread_mutex_unlock(&mailbox->lock);
}

void mailbox_wake(struct mailbox *mailbox)
{
    mailbox_lock(mailbox);
    mailbox_unlock(mailbox, true);
}

void mailbox_wait(struct mailbox *mailbox, int64_t deadline_us)
{
    pthread_mutex_lock(&mailbox->lock);
    if (!mailbox->woken && deadline_us > clock_now_us())
        clock_cond_wait(&mailbox->cond, &mailbox->lock, deadline_us);
    mailbox->woken = false;
    pthread_mutex_unlock(&mailbox->lock);
}
