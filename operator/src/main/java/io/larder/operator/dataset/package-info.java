/**
 * Reconciles Datasets: seals each once in a Job, watches over its image, and guards its deletion.
 */
package io.larder.operator.dataset;
