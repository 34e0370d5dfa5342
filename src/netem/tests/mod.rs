mod behaviour;
mod grammar;
