/* The textbook loop. The motor's constants come as macros, and the normals from numpy's own ziggurat. */
#include <math.h>
#include <numpy/random/distributions.h>

void replica(bitgen_t *rng, double dt, long burn_in, long steps, double totals[3]) {
    const int balance = (N + 1) / 2;
    const double variance = 2 * KT * dt / DRAG, noise = sqrt(variance), load_noise = sqrt(2 * KT * dt / LOAD);
    double lead[N], twist = TWIST, hazard = random_standard_exponential(rng), turned = 0, moved = 0, arrivals = 0;
    int moving = 1;
    for (int i = 0; i < N; i++) lead[i] = JUMP * (i + 0.5) / N;
    for (long step = 0; step < burn_in + steps; step++) {
        if (step == burn_in) turned = moved = arrivals = 0;
        int behind = 0, ready = 0, passed = 0, jumper = -1;
        double gap = 1e9, spring = 0;
        for (int i = 0; i < N; i++) {
            behind += lead[i] <= 0;
            ready += lead[i] <= JUMP;
            gap = fmin(gap, lead[i] > 0 ? lead[i] : 1e9);
        }
        if (HOOKED) spring = SOFT * twist + WIDTH * (STIFF - SOFT) * (logf(1 + expf((twist - KNEE) / WIDTH)) - AT_REST);
        double turn = (TORQUE * (N - 2 * behind) - spring) * dt / DRAG + noise * random_standard_normal(rng);
        if (HOOKED) twist += turn - spring * dt / LOAD - load_noise * random_standard_normal(rng);
        double rate = K_MINUS * behind + K_PLUS * (ready - behind);
        hazard -= rate * dt;
        if (hazard < 0 && rate > 0) {
            hazard += random_standard_exponential(rng);
            for (double lot = random_standard_uniform(rng) * rate; lot >= 0 && jumper < N - 1;) {
                jumper++;
                lot -= lead[jumper] <= 0 ? K_MINUS : lead[jumper] <= JUMP ? K_PLUS : 0;
            }
        }
        turned += turn;
        moved += moving;
        for (int i = 0; i < N; i++) passed += (lead[i] -= turn) <= 0;
        double barrier = 2 * gap * (gap - turn) / variance;
        if (moving && (passed >= balance ||
                       (behind == balance - 1 && barrier < 20 && random_standard_uniform(rng) < exp(-barrier)))) {
            moving = 0;
            arrivals++;
        }
        if (jumper >= 0) {
            int rank = 0, still_behind = 0;
            for (int i = 0; i < N; i++) rank += lead[i] <= lead[jumper];
            lead[jumper] += JUMP;
            for (int i = 0; i < N; i++) still_behind += lead[i] <= 0;
            moving |= rank <= balance && still_behind < balance;
        }
    }
    totals[0] = turned, totals[1] = moved, totals[2] = arrivals;
}
