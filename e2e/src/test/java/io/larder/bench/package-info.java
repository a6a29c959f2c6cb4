/**
 * The benchmarks, which {@code hack/bench.sh} runs and docs/benchmarks.md describes. Start with
 * {@link Bench}, which compares Larder with JuiceFS. A new row of its table is a method in one of
 * the {@code Rows} classes, and is registered in {@link Bench}. {@link Comparison} runs it. The
 * other public classes are separate benchmarks.
 */
package io.larder.bench;
