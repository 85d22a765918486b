"""Where replications run. A backend makes one attempt; retries and order are the dispatcher's."""
