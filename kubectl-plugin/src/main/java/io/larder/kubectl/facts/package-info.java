/**
 * Collects what a diagnosis needs into plain records, and judges none of it. Start at {@link
 * io.larder.kubectl.facts.PodCollector}.
 */
package io.larder.kubectl.facts;
