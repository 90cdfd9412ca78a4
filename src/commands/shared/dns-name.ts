// What the API server takes as the name of a custom resource, such as our budget.

export const DNS_LABEL = "[a-z0-9]([-a-z0-9]*[a-z0-9])?";
export const DNS_NAME_PATTERN = `^${DNS_LABEL}(\\.${DNS_LABEL})*$`;
export const MAX_DNS_NAME_LENGTH = 253;
