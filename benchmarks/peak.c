/* Independent multiplications and additions, on as many vectors as every processor can keep in its registers. */
typedef float vector __attribute__((vector_size(VECTOR_BYTES)));

void peak(float one, long repeats, float *sum) {
    vector chains[CHAINS];
    for (int i = 0; i < CHAINS; i++) chains[i] = (vector){0} + one * (i + 1);
    for (long done = 0; done < repeats; done++)
        for (int i = 0; i < CHAINS; i++) chains[i] = i % 2 ? chains[i] * one : chains[i] + one;
    for (int i = 0; i < CHAINS; i++)
        for (int lane = 0; lane < VECTOR_BYTES / 4; lane++) *sum += chains[i][lane];
}
