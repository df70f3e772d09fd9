package io.headrace.sdk;

/** Where a location's data is, if the connector gives none itself. */
public record StableUrl(String url) {}
