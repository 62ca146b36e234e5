/* The scalar wave in plain solid, as one flat loop: no wall, void, source, sensor or tile. */
void steps(float* u, float* other, long cells, long row, long plane, long count) {
  for (long step = 0; step < count; ++step) {
    const float* restrict now = step % 2 ? other : u;
    float* restrict next = step % 2 ? u : other;
    for (long i = plane; i < cells - plane; ++i) {
      const float own = now[i];
      const float bends = ((now[i - 1] - 2 * own) + now[i + 1]) +
                          ((now[i - row] - 2 * own) + now[i + row]) +
                          ((now[i - plane] - 2 * own) + now[i + plane]);
      next[i] = own + ((own - next[i]) + 0.29f * bends);
    }
  }
}
