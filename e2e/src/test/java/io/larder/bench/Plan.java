package io.larder.bench;

import java.util.List;

/**
 * How thoroughly the benchmark measures.
 *
 * @param isQuick whether each figure comes from one run on a quarter of the data
 * @param isLarderOnly whether JuiceFS and the local disk are left out
 */
record Plan(boolean isQuick, boolean isLarderOnly) {
  static final Plan FULL = new Plan(false, false);

  /** Returns the number of counted runs for each figure. */
  int runs() {
    return isQuick ? 1 : 3;
  }

  /** Scales a size or a count of the full benchmark. */
  int scaled(int full) {
    return isQuick ? full / 4 : full;
  }

  List<Product> mounts() {
    return isLarderOnly ? List.of(Product.LARDER) : List.of(Product.LARDER, Product.JUICEFS);
  }

  List<Product> mountsAndDisk() {
    return isLarderOnly ? mounts() : List.of(Product.values());
  }
}
