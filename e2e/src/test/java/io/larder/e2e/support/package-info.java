/**
 * What the end-to-end tests and the benchmarks share. Start with {@link Larder}, which formats and
 * mounts volumes. {@link DataSet} and {@link ObjectTree} write test data, {@link GroupFixture} runs
 * a cache group, and {@link VolumeAudit} checks a volume afterwards. The servers and proxies are in
 * {@code io.larder.testkit}.
 */
package io.larder.e2e.support;
